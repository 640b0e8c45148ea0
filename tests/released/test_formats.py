"""What each format stored must open in every later release. The samples are never written again."""

import base64
import gzip
import json
import shutil
from pathlib import Path

import pyarrow.parquet
import pytest

from slant_core import Messages, forecast, load_model
from streamer import ServiceError
from streamer.archive.messages import Archive
from tests.released import record_subjects
from tests.released.forecasts import HERE, by_library, differences
from tests.support import reference
from tests.support.archives import archived
from tests.support.models import format_in
from tests.support.stack import Stack

SAMPLES = Path(__file__).parent / "format-1"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text())
ROWS = [tuple(row) for row in EXPECTED["messages"]]


def restore(stack, sample):
    for key, content in json.loads((sample / "redis.json").read_text()).items():
        if isinstance(content, str):
            stack.redis.set(key, base64.b64decode(content))
        else:
            stack.redis.hset(key, mapping=dict(map(base64.b64decode, pair) for pair in content))


@pytest.mark.parametrize("kind", ["paper", "adaptive"])
def test_model_files(kind):
    model, expected = load_model(SAMPLES / f"{kind}.slant"), EXPECTED[kind]
    result = forecast(model, Messages.of(*zip(*ROWS, strict=True)), [3600])
    assert model.version == expected["version"]
    assert result.opinion[0] == pytest.approx(expected["opinion"], abs=1e-6)
    assert result.intensity[0] == pytest.approx(expected["intensity"], rel=1e-5)


@pytest.mark.parametrize(("number", "version"), [(2, "a27e78325158"), (3, "a882fa19d212")])
def test_later_model_files_open_whole_and_are_read_live_in_pieces_of_any_size(bare_stack, number, version):
    path = SAMPLES.with_name(f"format-{number}") / "adaptive.slant"
    model = load_model(path)
    content = path.read_bytes()
    assert (format_in(content), model.version) == (number, version)
    pieces = [content[start : start + 5000] for start in range(0, len(content), 5000)]
    bare_stack.redis.hset(bare_stack.keys.model(version), mapping=dict(enumerate(pieces)))
    bare_stack.redis.set(bare_stack.keys.active_model, version)
    assert [bare_stack.client.live(user).model for user in model.users] == [version] * 20


def test_a_model_of_format_4_forecasts_as_it_did():
    expected = json.loads(gzip.decompress((HERE / "format-4/forecasts.json.gz").read_bytes()))
    assert format_in((HERE / "format-4/adaptive.slant").read_bytes()) == 4
    assert differences(expected, by_library("format-4/adaptive.slant")) == []


def test_the_archive():
    assert reference.rows_of(archived(Archive(SAMPLES / "archive"))) == ROWS


def test_the_redis_layout(kafka, valkey, tmp_path):
    stack = Stack(kafka, valkey.connection_url, tmp_path, "sample")
    restore(stack, SAMPLES)
    stack.assert_state_is(ROWS)
    assert [entry.version for entry in stack.models.entries()] == [EXPECTED["adaptive"]["version"]]
    for _ in ("as stored", "as published again"):
        served = [record.forecasts["1h"].opinion for record in stack.client.get_many(sorted({row[0] for row in ROWS}))]
        assert served == pytest.approx(EXPECTED["adaptive"]["opinion"], abs=1e-6)
        assert stack.client.status().messages == len(ROWS)
        stack.publisher().publish()


def test_format_2_opens_and_goes_on(kafka, valkey, tmp_path):
    sample = record_subjects.SAMPLE
    rows = json.loads((sample / "messages.json").read_text())
    stack = Stack(kafka, valkey.connection_url, tmp_path, record_subjects.NAME)
    stack.topic = record_subjects.NAME
    restore(stack, sample)
    shutil.copytree(sample / "archive", tmp_path / "slant-archive" / stack.name)
    stack.assert_pairs_are(rows)
    kafka.create_topic(stack.topic)
    rows.append(["u1", record_subjects.START, 0.5, ["AAPL", "new"]])
    record_subjects.produce(stack, rows)
    for step in (stack.consume, stack.rebuild):
        step(subject_field="about")
        stack.assert_pairs_are(rows)
        stack.assert_state_is([row[:3] for row in rows])


def test_a_newer_layout_is_refused_by_name(stack):
    stack.redis.set(stack.keys.layout, '{"format": 99}')
    with pytest.raises(ServiceError, match="Redis layout 99, newer than"):
        stack.namespace.layout()


def test_a_newer_archive_is_refused_by_name(tmp_path):
    (file,) = shutil.copytree(SAMPLES / "archive", tmp_path / "archive").iterdir()
    pyarrow.parquet.write_table(
        pyarrow.parquet.read_table(file).replace_schema_metadata({"slant": '{"format":3}'}), file
    )
    with pytest.raises(ServiceError, match="archive format 3"):
        Archive(tmp_path / "archive").mark()
