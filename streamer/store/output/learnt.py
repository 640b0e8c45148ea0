"""All that the publisher stores of what it has learnt. Losing it costs only the time to learn it again."""

from ..namespace import Namespace


def delete_learnt(namespace: Namespace) -> None:
    """A running publisher writes it again, from the users who are left."""
    keys = namespace.keys
    namespace.redis.unlink(keys.learnt, keys.context, keys.subject_context, keys.forcing, keys.rankings)
