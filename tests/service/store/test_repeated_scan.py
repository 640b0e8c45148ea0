"""HSCAN may return a field more than once, as it does when the hash is resized meanwhile."""

from redis import Redis

from tests.support import reference
from tests.support.data import community

ROWS = reference.rows_of(community(days=1)[2])


def test_a_field_that_comes_twice_counts_once_and_a_user_in_two_partitions_adds_up(stack, monkeypatch):
    stack.send(ROWS)  # unkeyed, so that each user is in several partitions
    stack.consume()
    hscan = Redis.hscan
    repeated = []

    def repeating(redis, key, cursor=0, **options):
        """The first page comes twice: the cursor -1 stands for starting over."""
        following, page = hscan(redis, key, max(cursor, 0), **options)
        repeated.extend(page if cursor == -1 else ())
        return (-1 if cursor == 0 else following), page

    monkeypatch.setattr(Redis, "hscan", repeating)
    stack.assert_state_is(ROWS)
    assert {row[0].encode() for row in ROWS} <= set(repeated)
    assert stack.publisher().publish().messages == len(ROWS)
