"""Release 2fb24c7 itself, on what today's code stores without any newer flag.

`2fb24c7.tar.gz` is `git archive --format=tar.gz 2fb24c7 slant_core streamer`, so that no history is needed.
"""

import json
import os
import subprocess
import sys
import tarfile
from contextlib import closing
from unittest.mock import patch

import pytest

from slant_core import load_model, save_model
from tests.released import forecasts
from tests.released.forecasts import HERE, MODELS, NAMESPACE, SAMPLE, differences
from tests.support.models import adaptive_model, format_in, paper_model
from tests.support.publishing import faults, status_of
from tests.support.stack import Stack, eventually

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("2fb24c7")
    with tarfile.open(HERE / "2fb24c7.tar.gz") as archive:
        archive.extractall(folder, filter="data")
    return folder


def environment_for(folder):
    """Unoptimised, its kernels compile sooner, and they have little to do."""
    return {"PYTHONPATH": os.pathsep.join([str(folder), str(HERE)]), "NUMBA_OPT": "0"}


@pytest.fixture(scope="module")
def python(folder):
    """Run Python with the released packages, and give what it prints."""

    def run(*arguments):
        environment = os.environ | environment_for(folder)
        return subprocess.check_output([sys.executable, *map(str, arguments)], cwd=folder, env=environment, text=True)

    assert run("-c", "import slant_core; print(slant_core.__file__)").startswith(str(folder))
    return run


def test_it_opens_model_files_of_each_format(python, tmp_path):
    models = [paper_model(100), adaptive_model(100, like=1), adaptive_model(4500, 30)]
    models += [load_model(HERE / name) for name in MODELS]
    paths = [tmp_path / model.version for model in models]
    for model, path in zip(models, paths, strict=True):
        save_model(model, path)
    assert {format_in(path.read_bytes()) for path in paths} == {1, 2, 3}
    program = "import sys, slant_core; print(*(slant_core.load_model(path).version for path in sys.argv[1:]))"
    assert python("-c", program, *paths).split() == [model.version for model in models]


def looked_up(python, url):
    return json.loads(python("-c", f"import forecasts, json; print(json.dumps(forecasts.by_client({url!r})))"))


def test_its_client_reads_what_is_published(python, slant, valkey, server):
    url = valkey.connection_url
    flags = ["--redis", url, "--namespace", NAMESPACE]
    slant("model", "activate", HERE / "format-3/scores.slant", *flags)
    forecasts.by_round(slant, server, url)
    assert differences(looked_up(python, url), forecasts.by_client(url)) == []
    for command in (["get"], ["status"], ["subjects", "--json", "--count", "1"]):
        theirs = json.loads(python("-m", "streamer", *command, *flags))
        assert differences(theirs, json.loads(slant(*command, *flags).out)) == []


@pytest.fixture
def stack(kafka, valkey, tmp_path):
    with closing(Stack(kafka, valkey.connection_url, tmp_path, NAMESPACE)) as stack:
        kafka.create_topic(stack.topic)
        yield stack


def test_its_roles_take_over_a_namespace_and_an_archive(python, slant, stack):
    archived, learnt, later = forecasts.rows("archived")[-600:], forecasts.rows("learnt"), forecasts.rows("later")
    namespace = stack.redis_flags
    stream = [*stack.kafka_flags, *namespace, "--subject-field", "about"]
    consume = ["consume", "--until-caught-up", *stream]
    archive = ["--archive", stack.folder / "archive"]

    def released(*arguments):
        return python("-m", "streamer", *arguments)

    def round_by(run):
        return forecasts.by_round(run, stack.redis, stack.redis_url)

    stack.send_about(archived)
    slant(*consume)
    version = slant("refit", "--once", "--follows", SAMPLE / "follows.csv", *archive, *stream).out.strip()
    with pytest.raises(subprocess.CalledProcessError):  # it refuses the refit's format, so a rollback takes another
        released("model", "inspect", version, *namespace)
    slant("model", "activate", HERE / "format-3/scores.slant", *namespace)
    slant("forget", forecasts.FORGOTTEN, *archive, *namespace)
    round_by(slant)
    stack.send_about(learnt)
    slant(*consume)
    ours = round_by(slant)
    assert differences(round_by(released), ours) == []
    assert differences(looked_up(python, stack.redis_url), forecasts.by_client(stack.redis_url)) == []
    models = map(json.loads, released("model", "list", "--json", *namespace).splitlines())
    (model,) = (each for each in models if each["active"])
    assert model["version"] == stack.models.active_version() != load_model(HERE / "format-3/scores.slant").version

    stack.send_about(later)
    remembered = [row for row in archived + learnt + later if row[0] != forecasts.FORGOTTEN]
    for command in (consume, ["rebuild", *archive, *stream]):
        released(*command)
        stack.assert_pairs_are(remembered)


def test_a_running_deployment_is_upgraded_role_by_role(folder, slant, stack):
    """In the documented order. Each new process runs beside the old one for a while, as in a rolling update."""
    flags = {
        "consume": ["--subject-field", "about", "-X", "heartbeat.interval.ms=200"],
        "publish": ["--clock", "stream"],
        "refit": [
            "--subject-field",
            "about",
            "--follows",
            SAMPLE / "follows.csv",
            "--archive",
            stack.folder / "archive",
        ],
    }
    rows = forecasts.rows("archived")[-1000:]
    sent = []

    def serve(count):
        sent.extend(news := rows[len(sent) : len(sent) + count])
        stack.send_about(news)
        served = {"state": "current", "messages": len(sent), "model_error": None}
        eventually(lambda: served.items() <= ({"model_error": None} | status_of(stack)).items(), 120)
        stack.assert_pairs_are(sent)
        assert stack.client.get(news[-1][0]).as_of == news[-1][1]

    def serves_the_active_model():
        return status_of(stack)["model"] == stack.models.active_version()

    with patch.dict(os.environ, environment_for(folder)):
        old = {role: stack.start(role, *flags[role]) for role in ("consume", "publish")}
        serve(700)
        old["refit"] = stack.start("refit", *flags["refit"])
    eventually(serves_the_active_model, 200)
    for role in flags:
        new = stack.start(role, *flags[role])
        eventually(lambda new=new: new.probe("/readyz")[0] == 200)
        assert [any("slant_build_info" in name for name in each.metrics()) for each in (old[role], new)] == [
            False,
            True,
        ]
        serve(50)
        old[role].stop()
        serve(50)
        assert stack.client.stances(sent[-1][0]) and not stack.client.get(sent[-1][0]).stale

    eventually(lambda: len(stack.models.entries()) > 1 and stack.models.entries()[0].decision)
    eventually(lambda: serves_the_active_model() and not faults(stack))
    assert status_of(stack)["hint"] is None
    slant("refit", "--once", "--force", *flags["refit"], *stack.kafka_flags, *stack.redis_flags)
    eventually(lambda: serves_the_active_model() and not faults(stack))
    slant("verify", "--archive", stack.folder / "archive", *stack.kafka_flags, *stack.redis_flags)
