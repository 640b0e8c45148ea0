"""What whichever release is imported forecasts from the samples of 2fb24c7, through its public interface alone.

Each function gives records by name, which `differences` compares with those of another release.
"""

import csv
import gzip
import json
import math
from pathlib import Path
from unittest.mock import patch

import msgspec
import numpy as np

from slant_core import Messages, State, forecast, load_model
from streamer import Client

HERE = Path(__file__).parent
SAMPLE = HERE / "format-2-lived-in"
NAMESPACE = "lived-in"
TOPIC = "lived-in-with-subjects"
FORGOTTEN = "u03"
PARTITIONS = 4
SENT_AT = 1_702_000_000_000  # each Kafka record's timestamp, so that a test can fill a topic alike
# With the sentiments that each was fitted on.
MODELS = {
    "format-2/adaptive.slant": "scores",
    "format-2/scores.slant": "scores",
    "format-2/labels.slant": "labels",
    "format-2/votes.slant": "votes",
    "format-3/adaptive.slant": "scores",
    "format-3/scores.slant": "scores",
}
SENTIMENTS = {"scores": float, "labels": round, "votes": lambda score: math.copysign(1, score)}
_HORIZONS = {"20m": 1200, "1h": 3600, "6h": 21600, "24h": 86400, "9d": 777600}
_VALUES = ("opinion", "intensity", "low", "high", "p_positive", "p_negative")
_CROWD = ("volume", "volume_low", "volume_high", "mood", "mood_low", "mood_high")
_NO_FORECASTS = ("volume_surprise", "mood_surprise")  # they depend on when the publisher looked


def rows(name):
    """User, time, sentiment and subjects: "archived" until the last refit, "learnt" after it, and "later"."""
    with (SAMPLE / f"{name}.csv").open(encoding="utf-8") as lines:
        _, *cells = csv.reader(lines)
    return [(user, float(time), float(sentiment), json.loads(about)) for user, time, sentiment, about in cells]


def as_messages(rows, kind="scores"):
    users, times, scores, subjects = zip(*rows, strict=True)
    return Messages.of(users, times, [*map(SENTIMENTS[kind], scores)], subjects)


def expected():
    return json.loads(gzip.decompress((SAMPLE / "forecasts.json.gz").read_bytes()))


def by_library(name):
    """From a state, a model forecasts as it was stored. From messages, it first learns from those after its fit."""
    model = load_model(HERE / name)
    messages = as_messages(rows("archived") + rows("learnt"), MODELS.get(name, "scores"))
    state = State.of(messages, model.half_lives)
    return {
        "version": model.version,
        "from a state": _described(forecast(model, state, [0, 3600], at=state.time + 5000, crowd_window=900)),
        "from messages": _described(forecast(model, messages, [0, *_HORIZONS.values()])),
    }


def by_round(slant, server, url):
    """`slant(*arguments)` runs a command."""
    for key in _published_keys(server):
        server.delete(key)
    flags = ["--clock", "stream", "--stale-after", "36500d", "--horizons", ",".join(_HORIZONS)]
    slant("publish", "--once", *flags, "--redis", url, "--namespace", NAMESPACE)
    return published(server)


def published(server):
    found = {}
    for key in _published_keys(server):
        match server.type(key):
            case b"string":
                found[key] = _record(server.get(key))
            case b"hash":
                found[key] = {subject.decode(): _record(stance) for subject, stance in server.hgetall(key).items()}
            case _:
                found[key] = {name.decode(): volume for name, volume in server.zrange(key, 0, -1, withscores=True)}
    return {"keys": sorted(found)} | found


def by_client(url):
    """Live values ten minutes after the last message, and the stances that the client works out itself."""
    known = rows("archived") + rows("learnt")
    users = [*sorted({user for user, *_ in known}), "a stranger"]
    with Client(url, NAMESPACE) as client, patch("time.time", return_value=known[-1][1] + 600):
        found = {f"live {user}": client.live(user, stale_after=1e10) for user in users}
        found |= {f"{user} on AAPL": client.get(user, subject="AAPL") for user in users[-3:] + users[:3]}
    return msgspec.json.decode(msgspec.json.encode(found))


def differences(then, now, path=""):
    """Each released value that is gone or has moved by more than rounding. Further fields may stand beside them."""
    if isinstance(then, dict) and isinstance(now, dict):
        return [found for name in then for found in differences(then[name], now.get(name), f"{path}/{name}")]
    if isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        return [found for at in range(len(then)) for found in differences(then[at], now[at], f"{path}/{at}")]
    if isinstance(then, float) and isinstance(now, float | int) and not path.endswith(("/as_of", "/time")):
        is_same = math.isclose(then, now, rel_tol=1e-6, abs_tol=0 if "/intensity" in path else 1e-7)
    else:
        is_same = then == now
    return [] if is_same else [f"{path} was {then!r:.100}, and is {now!r:.100}"]


def _published_keys(server):
    patterns = ("forecast:*", "stances:*", "subject:*", "subjects", "prior", "summary")
    return [key.decode() for pattern in patterns for key in server.keys(f"slant:{NAMESPACE}:{pattern}")]


def _record(content):
    return {name: value for name, value in json.loads(content).items() if name not in _NO_FORECASTS}


def _described(result):
    subjects = result.subjects
    pairs = zip(subjects.stances.users, subjects.about, strict=True)
    return {
        "time": result.time,
        "users": _columns(result.users, result, (*_VALUES, "is_prior")),
        "crowd": {name: np.asarray(getattr(result.crowd, name)).tolist() for name in _CROWD},
        "subjects": _columns(subjects.names, subjects, ("authors", "offset")),
        "their crowds": _columns(subjects.names, subjects.crowd, _CROWD),
        "stances": _columns([f"{user} on {subjects.names[code]}" for user, code in pairs], subjects.stances, _VALUES),
    }


def _columns(labels, arrays, names):
    return {label: {name: getattr(arrays, name)[..., at].tolist() for name in names} for at, label in enumerate(labels)}
