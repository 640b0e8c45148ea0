"""Any model file, or anything in its place in Redis, gives an InputError or a model that can forecast."""

import io
import json
from contextlib import suppress
from unittest.mock import patch

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from slant_core import InputError, Messages, forecast, load_model
from slant_core.model.bundle import BLOCK_BYTES, bundled
from slant_core.model.file import model_to_bytes, read_model
from streamer.cli.models import list_models
from streamer.config.settings import Settings
from streamer.local.embedded import free_port
from streamer.local.redis_server import redis_server
from streamer.store.models.catalog import Decision
from streamer.store.models.store import ModelStore
from streamer.store.namespace import Namespace
from tests.fuzz.strategies import NUMBERS, changed_bytes, changed_json
from tests.support.models import SAMPLES, members_of, unchecked

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")  # absurd parameters overflow

MODELS = [load_model(SAMPLES / f"{name}.slant") for name in ("format-1/paper", "format-1/adaptive", "format-2/scores")]
FILES = [(model, model_to_bytes(model)) for model in MODELS]
with patch("slant_core.model.file.MANY_EDGES", 0):
    FILES.append((MODELS[-1], model_to_bytes(MODELS[-1])))
ANY_FILE = st.sampled_from(range(len(FILES))).map(FILES.__getitem__)


@st.composite
def changed_array(draw, array):
    change = draw(st.sampled_from(["value", "value", "value", "cut", "type", "shape"]))
    if change == "value" and array.size:
        array = array.copy()
        with suppress(OverflowError, ValueError):
            array.flat[draw(st.integers(0, array.size - 1))] = draw(NUMBERS | st.integers(0, 255))
        return array
    if change == "type":
        return array.astype(draw(st.sampled_from(["?", "i1", "u8", ">i4", "f2", ">f8", "c8", "S1", "M8[s]"])))
    return array[..., None] if change == "shape" else array[: draw(st.integers(0, len(array)))]


@st.composite
def changed_structure(draw):
    """A sound archive of arrays that may not fit together."""
    arrays = members_of(draw(ANY_FILE)[1])
    name = draw(st.sampled_from(sorted(arrays)) | st.just("header"))
    if name.startswith("header") or name == "users":
        document = draw(changed_json(json.loads(arrays[name].tobytes())))
        arrays[name] = np.frombuffer(json.dumps(document).encode(), np.uint8)
        if name == "header":
            arrays.pop("header.brief", None)
    elif draw(st.integers(0, 9)) == 9:
        del arrays[name]
    else:
        arrays[name] = draw(changed_array(arrays[name]))
    return draw(st.sampled_from([bundled, unchecked]))(arrays)


def assert_it_forecasts(model):
    users = [*model.users[:3], "a stranger"] * 2
    times = 1_702_000_000 + 600 * np.arange(len(users))
    messages = Messages.of(users, times, np.resize([1, -1], len(users)), ["AAPL"] * len(users))
    with suppress(InputError):
        assert forecast(model, messages, [0, 3600]).opinion.shape == (2, len({*users, *model.users}))


@given(data=st.data())
def test_changed_bytes_are_refused_or_change_nothing(data):
    sound, content = data.draw(ANY_FILE)
    with suppress(InputError):
        model = read_model(io.BytesIO(data.draw(changed_bytes(content))), "the file")
        assert (model.version, model.info) == (sound.version, sound.info)


@given(content=changed_structure())
def test_a_changed_structure_is_refused_or_forecasts(content):
    with suppress(InputError):
        assert_it_forecasts(read_model(io.BytesIO(content), "the file"))


@pytest.fixture(scope="module")
def url():
    with redis_server(free_port()) as server:
        yield server.connection_url


@pytest.fixture(scope="module")
def namespace(url):
    return Namespace(url, "default")


def store_with(namespace, content):
    """Whose active model has these bytes."""
    namespace.redis.flushall()
    namespace.redis.set(namespace.keys.active_model, "version")
    pieces = [content[first : first + BLOCK_BYTES] for first in range(0, len(content), BLOCK_BYTES)]
    namespace.redis.hset(namespace.keys.model("version"), mapping=dict(enumerate(pieces)))
    return ModelStore(namespace)


@given(data=st.data())
def test_a_lookup_in_changed_bytes_is_refused_or_right(namespace, data):
    sound, content = data.draw(ANY_FILE)
    user = data.draw(st.sampled_from([*sound.users[:20], "a stranger"]))
    _, right, place = store_with(namespace, content).active_around(user)
    with suppress(InputError):
        _, found, found_place = store_with(namespace, data.draw(changed_bytes(content))).active_around(user)
        # Without its table of contents it is read whole, which gives more of the followees than a lookup needs.
        assert found_place == place
        assert found.version in (right.version, sound.around(sound.users[place or 0]).version)


@given(content=changed_structure(), data=st.data())
def test_a_lookup_in_a_changed_structure_is_refused_or_forecasts(namespace, content, data):
    store = store_with(namespace, data.draw(changed_bytes(content, least=0)))
    with suppress(InputError):
        assert_it_forecasts(store.active_around(data.draw(st.sampled_from(MODELS[-1].users[:20])))[1])


@given(data=st.data())
def test_any_catalog_can_be_listed_and_pruned(url, namespace, data):
    namespace.redis.flushall()
    keys = namespace.keys
    store = ModelStore(namespace)
    for model in MODELS[:2]:
        store.activate(store.save(model).version, model.half_lives)
    version = MODELS[0].version
    decision = Decision(True, "better", "timer", "another", 10, 0.1)
    entry = msgspec.json.encode(replace(store.entry(version), stored_at=1.7e9, decision=decision))
    changed = changed_json(msgspec.json.decode(entry)).map(json.dumps) | changed_bytes(entry)
    namespace.redis.hset(keys.model_catalog, data.draw(st.just(version) | st.binary(max_size=3)), data.draw(changed))
    namespace.redis.hset(keys.model_turns, b"at:" + data.draw(st.binary(max_size=2)), data.draw(st.binary(max_size=3)))

    for as_json in (False, True):
        list_models.__wrapped__(Settings(redis=url), as_json)
    assert {entry.version for entry in store.entries()} >= {model.version for model in MODELS[:2]}
    with suppress(InputError):
        store.roll_back(MODELS[0].half_lives)
    store.prune(1)
    assert store.entry(store.active_version())
