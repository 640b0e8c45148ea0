"""Models and their catalog, when Redis gives back something else than was stored."""

import io

import pytest

from slant_core import InputError
from slant_core.model.file import model_to_bytes
from streamer.store.digests import digest
from streamer.store.models.store import ModelStore
from streamer.store.namespace import Namespace
from tests.support.models import adaptive_model, members_of, unchecked

MODEL = adaptive_model(600)
USER = MODEL.users[300]


@pytest.fixture
def namespace(valkey):
    namespace = Namespace(valkey.connection_url, "default")
    store = ModelStore(namespace)
    store.activate(store.save(MODEL).version, MODEL.half_lives)
    return namespace


def overwrite(namespace, content):
    key = namespace.keys.model(MODEL.version)
    source = io.BytesIO(content)
    namespace.redis.unlink(key)
    namespace.redis.hset(key, mapping=dict(enumerate(iter(lambda: source.read(4080), b""))))


def assert_is_damaged_until_it_is_stored_again(namespace):
    store = ModelStore(namespace)
    for read in (store.active, lambda: store.active_around(USER)):
        with pytest.raises(InputError, match=f"model {MODEL.version} is damaged.*Damaged model"):
            read()
    store.save(MODEL)
    assert store.active().version == MODEL.version
    assert store.active_around(USER)[::2] == (MODEL.version, 300)


def test_a_changed_parameter(namespace):
    overwrite(namespace, model_to_bytes(MODEL).replace(MODEL.alpha[300].tobytes(), MODEL.alpha[0].tobytes()))
    assert_is_damaged_until_it_is_stored_again(namespace)


def test_a_changed_table_of_contents(namespace):
    swapped = model_to_bytes(MODEL).replace(b'"mu":[', b'"um":[').replace(b'"sigma":[', b'"mu":   [')
    overwrite(namespace, swapped.replace(b'"um":[', b'"sigma":['))
    assert_is_damaged_until_it_is_stored_again(namespace)


def test_a_row_out_of_range_in_a_file_without_checksums(namespace):
    arrays = members_of(model_to_bytes(MODEL))
    arrays["graph.indptr"][301] = 2**30
    overwrite(namespace, unchecked(arrays))
    assert_is_damaged_until_it_is_stored_again(namespace)


def test_a_lost_piece(namespace):
    namespace.redis.hdel(namespace.keys.model(MODEL.version), 0)
    assert_is_damaged_until_it_is_stored_again(namespace)


@pytest.mark.parametrize("content", [b"", b"\xff", b"[" * 10_000, b'{"version": 1}'], ids=range(4))
def test_a_damaged_entry_is_listed_and_its_model_still_loses_a_forgotten_user(slant, valkey, namespace, content):
    namespace.redis.hset(namespace.keys.model_catalog, MODEL.version, content)
    assert "damaged entry" in slant("model", "list", "--redis", valkey.connection_url).out
    store = ModelStore(namespace)
    assert store.forget(frozenset([digest(USER)])) == {USER}
    assert store.active().version == MODEL.without([USER]).version
