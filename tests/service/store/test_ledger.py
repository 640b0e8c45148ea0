import json
import math
import random
from unittest.mock import Mock

import pytest

from streamer.config.settings import Settings
from streamer.config.verdicts import VerdictSettings, rules_of, settings_of
from streamer.errors import ServiceError
from streamer.kafka import group
from streamer.store.state.ledger import Ledger, Span
from streamer.store.state.seen_ids import SeenIds

A, B, C = (rules_of(VerdictSettings(user_field=field)) for field in "abc")


def random_ledger(rng):
    """With the rules of each offset, and the refused ones."""
    ledger = Ledger()
    rules = []
    refused = []
    for _ in range(30):
        offsets = range(ledger.decided, ledger.decided + rng.randrange(5, 20_000))
        span = Span(offsets.start, rng.choice([A, B]))
        new = sorted(rng.sample(offsets, len(offsets) // 20))
        ledger = ledger.extended(span, offsets.stop, new)
        rules += [span.rules] * len(offsets)
        refused += new
    return ledger, rules, refused


@pytest.mark.parametrize("seed", range(3))
def test_a_ledger_answers_like_a_list_and_its_parts_add_up(seed):
    rng = random.Random(seed)
    ledger, rules, refused = random_ledger(rng)
    for _ in range(10):
        first, stop = sorted(rng.sample(range(1, ledger.decided), 2))
        assert ledger.span_at(first).rules == rules[first]
        assert ledger.refused(first, stop).tolist() == [each for each in refused if first <= each < stop]
        part = ledger.before(stop)
        assert part.span_at(stop) is None and not part.contradicts(ledger)
        assert part.continued(ledger) == ledger.continued(part) == ledger
        assert part.extended(Span(stop, C), stop + 1).contradicts(ledger)
        same_rules = Span(stop, rules[stop])
        assert part.extended(same_rules, stop + 1, [stop]).contradicts(ledger) == (stop not in refused)


def test_of_a_long_ledger_the_group_keeps_a_true_beginning():
    ledger = random_ledger(random.Random(0))[0]
    kafka = Mock()
    group.Commits(Settings()).send(kafka, {0: group.Committed(5, ledger)})
    note = kafka.commit.call_args.kwargs["offsets"][0].metadata
    kept = group.ledger_in("default", note)
    assert len(note) < 4096 and 0 < kept.decided < ledger.decided and kept == ledger.before(kept.decided)
    assert group.ledger_in("another", note) == group.ledger_in("default", "default:%%") == Ledger()


def test_rules_bring_back_every_setting_but_the_login():
    told = {"labels": {"b": 1, "a": -0.5}, "only": {"op": ["c", "r"]}, "max_ahead": math.inf, "dedupe_window": 3}
    settings = VerdictSettings(**told, schema_registry="https://me:hunter2@registry:8081/a")
    rules = rules_of(settings)
    assert "hunter2" not in rules
    assert settings_of(rules, VerdictSettings()) == VerdictSettings(**told, schema_registry="https://registry:8081/a")
    assert settings_of(rules, VerdictSettings(schema_registry=settings.schema_registry)) == settings
    with pytest.raises(ServiceError, match=r"'mood_field'.*upgrade"):
        settings_of(json.dumps({"mood_field": "x"}), settings)


@pytest.mark.parametrize("seed", range(3))
def test_stored_ids_go_on_like_those_in_memory_while_the_window_changes(seed):
    rng = random.Random(seed)
    seen = SeenIds()
    stored = b""
    recalled = []
    for _ in range(200):
        window = rng.choice([10, 10, 10, 3, 30])
        ids = [str(rng.randrange(40)) for _ in range(rng.randrange(1, 12))]
        expected = []
        for row, identity in enumerate(ids):
            if identity not in recalled[-window:]:
                expected.append(row)
            recalled = [*recalled, identity][-window:]
        assert seen.first_seen(ids, window).tolist() == expected
        write = seen.next_write()
        stored = stored[: write.position] + write.content
        assert bytes(SeenIds.stored(stored, write.extent)) == bytes(seen) and len(stored) <= 2 * len(bytes(seen))
        assert SeenIds.stored(bytes(len(stored)), write.extent) is None
        if rng.random() < 0.1:
            seen = SeenIds.stored(stored, write.extent)
