"""The samples of formats 2 and 3 give the forecasts that release 2fb24c7 gave from them."""

import shutil
from contextlib import closing

import pytest

from tests.released import forecasts
from tests.released.forecasts import FORGOTTEN, HERE, MODELS, NAMESPACE, PARTITIONS, SAMPLE, differences
from tests.support.models import format_in
from tests.support.stack import Stack, encode

EXPECTED = forecasts.expected()


@pytest.fixture
def flags(valkey, server):
    return ["--redis", valkey.connection_url, "--namespace", NAMESPACE]


@pytest.fixture
def served(slant, valkey, server):
    url = valkey.connection_url
    return lambda: {"round": forecasts.by_round(slant, server, url), "client": forecasts.by_client(url)}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_in_the_library(name):
    assert name.startswith(f"format-{format_in((HERE / name).read_bytes())}/")
    assert differences(EXPECTED["library"][name], forecasts.by_library(name)) == []


@pytest.mark.parametrize("name", MODELS)
def test_a_model_in_the_service(slant, flags, served, name):
    slant("model", "activate", HERE / name, *flags)
    assert differences(EXPECTED[name], served()) == []


def test_the_namespace_is_read_as_stored_and_published_again_with_what_was_learnt(valkey, server, served):
    stored = {"round": forecasts.published(server), "client": forecasts.by_client(valkey.connection_url)}
    assert differences(EXPECTED["as stored"], stored) == []
    assert differences(EXPECTED["as stored"], served()) == []


def test_its_earlier_model_can_be_returned_to(slant, flags, served):
    slant("model", "rollback", *flags)
    assert differences(EXPECTED["rolled back"], served()) == []


@pytest.mark.slow
def test_consuming_goes_on_from_its_ledger_and_rebuilding_from_its_archive(
    slant, kafka, valkey, server, served, tmp_path
):
    archive = shutil.copytree(SAMPLE / "archive", tmp_path / "archive")
    archived, learnt, later = map(forecasts.rows, ("archived", "learnt", "later"))
    remembered = [row for row in archived + learnt + later if row[0] != FORGOTTEN]
    with closing(Stack(kafka, valkey.connection_url, tmp_path, NAMESPACE)) as stack:
        stack.topic = forecasts.TOPIC
        kafka.create_topic(stack.topic, PARTITIONS)
        # The topic no longer tells what was archived, so that can come from the archive alone.
        values = [encode("read again", 0, 0)] * len(archived)
        values += [encode(*row, about=about) for *row, about in learnt + later]
        stack.produce(values, timestamp=forecasts.SENT_AT)
        stream = ["--kafka", kafka.address, "--topic", stack.topic, *stack.redis_flags, "--subject-field", "about"]
        slant("consume", "--until-caught-up", *stream)
        stack.assert_pairs_are(remembered)
        server.delete(*server.keys("*:state:*"))
        slant("rebuild", "--archive", archive, *stream)
        stack.assert_pairs_are(remembered)
    assert differences(EXPECTED["rebuilt"], served()) == []


@pytest.mark.parametrize(
    "now",
    [
        {"as_of": 1.7e9 + 1, "intensity": [1e-9], "low": 0.5},
        {"as_of": 1.7e9, "intensity": [1.001e-9], "low": 0.5},
        {"as_of": 1.7e9, "intensity": [1e-9, 1e-9], "low": 0.5},
        {"as_of": 1.7e9, "intensity": [1e-9], "low": 0.50001},
        {"as_of": 1.7e9, "intensity": [1e-9], "low": float("nan")},
        {"as_of": 1.7e9, "intensity": [1e-9]},
    ],
)
def test_the_comparison_sees_small_changes_and_allows_additions(now):
    then = {"as_of": 1.7e9, "intensity": [1e-9], "low": 0.5}
    assert len(differences(then, now)) == 1
    assert differences(then, then | {"more": 1}) == []
