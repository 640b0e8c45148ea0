"""Seeded: any bytes get a verdict, and the fast path gives the one that the full rules give."""

import json
import random

import pytest
from confluent_kafka import Message

from slant_core import InputError
from streamer.cli.findings import examine_records
from streamer.config.messages import RecordSettings
from streamer.kafka.batches import Decoder
from streamer.kafka.envelopes import Envelopes
from streamer.messages.rules import is_wanted, message_id, message_subjects, parse_message
from tests.support.garbling import garbled

T = 1_700_000_000
ODD = ["null", "true", "[]", "{}", '""', "1e999", "-0.0", "9" * 30, "9" * 5000, '"\\ud800"', '"é"', '"[1"', "1.5", "-1"]
ODD += [
    '"{\\"a\\":[1]}"',
    "[" * 101 + "]" * 101,
    '"' + "x" * 300 + '"',
    "[2023,1,1,0,0,0,-1]",
    '"0001-01-01T00:00+23:00"',
]
USUAL = {
    "user": ['"a"', "7", '"Zoë"', str(2**63)],
    "time": [str(T), f"{T}123", f"{T}123456789", f"{T}.25", "43370.73", "20231114", '"2023-11-14T12:00[UTC]"', "1e11"],
    "sentiment": ["0.5", "-1", "10", "10.5", '"0.25"', '"negative"'],
    "id": ["1", '"k"'],
    "about": ['"x"', "7", '["b","a",7,"b"]', '"[REC]"', '"[\\"a\\"]"', '"[1.5]"', '["a",null]', str(list(range(65)))],
    "other": ['"text"', '{"a":[0.5]}'],
}
SETTINGS = [
    {},
    {"time_field": "time", "id_field": "id"},
    {"time_unit": "ms", "max_ahead": float("inf")},
    {"time_unit": "serial"},
    {"time_unit": "mixed", "id_field": "user"},
    {"user_field": "@key", "id_field": "@header.h.0", "confidence_field": "other.a.0", "only": {"id": ["1", "null"]}},
    {"subject_field": "about"},
    {"subject_field": "about", "id_field": "id"},
]


def random_value(rng):
    names = [name for name in USUAL if rng.random() < 0.95] + rng.sample(list(USUAL), rng.random() < 0.1)
    pairs = [f'"{name}":{rng.choice(ODD if rng.random() < 0.08 else USUAL[name])}' for name in names]
    text = "{" + ",".join(pairs) + "}"
    value = rng.choices([text, json.dumps(text), "\0\0\0\0\1" + text], [8, 1, 1])[0].encode()
    return garbled(value, rng) if rng.random() < 0.3 else value


def random_record(rng, offset):
    key = rng.choice([None, b"k", b'"k"', garbled(b'\0\0\0\0\1"k"', rng)])
    headers = [("h", rng.choice([None, b"[1]", garbled(b'["x"]', rng)]))]
    stamp = rng.choice([-1, (T + 60) * 1000])
    return Message(value=random_value(rng), key=key, headers=headers, offset=offset, partition=0, timestamp=(1, stamp))


def by_the_full_rules(record, settings):
    stamp = record.timestamp()[1] / 1000
    try:
        document = Envelopes(settings).open(record)
        if is_wanted(document, settings):
            message = parse_message(document, settings, stamp if stamp > 0 else None, T + 100)
            return (*message, message_id(document, settings), list(message_subjects(document, settings)))
    except InputError as error:
        return str(error)
    return None


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(len(SETTINGS)))
def test_every_record_gets_the_verdict_of_the_full_rules(seed):
    rng = random.Random(seed)
    settings = RecordSettings(**SETTINGS[seed])
    records = [random_record(rng, offset) for offset in range(3000)]
    decoder = Decoder(settings)
    verdicts = dict.fromkeys(range(len(records)))
    for first in range(0, len(records), 3):  # small batches, so that some are plain throughout
        batch = decoder.decode(records[first : first + 3], T + 100)
        ids = batch.ids or [None] * len(batch.users)
        subjects = map(list, batch.subjects or [()] * len(batch.users))
        rows = zip(batch.users, batch.times, batch.sentiments, ids, subjects, strict=True)
        verdicts |= dict(zip(batch.offsets.tolist(), rows, strict=True))
        verdicts |= {reject.record.offset(): reject.reason for reject in batch.rejects}
    assert list(verdicts.values()) == [by_the_full_rules(record, settings) for record in records]
    assert {tuple, str} <= set(map(type, verdicts.values()))

    findings = examine_records("a topic", records[:300], settings)
    assert len(findings.messages) + findings.rejects.count + sum(findings.skipped.values()) == 300


def test_plain_messages_never_reach_the_full_rules(monkeypatch):
    monkeypatch.delattr(Envelopes, "open")
    value = json.dumps(
        {"by": "Zoë", "at": T * 1000, "sentiment": 1, "id": 5, "on": ["b", 1], "more": {"a": [1]}}
    ).encode()
    settings = RecordSettings(user_field="by", time_field="at", id_field="id", subject_field="on")
    batch = Decoder(settings).decode([Message(value=value, timestamp=(1, T * 1000))])
    assert (batch.users, batch.ids, batch.subjects) == (["Zoë"], ["5"], [["1", "b"]])
