"""Subjects in every kind of file."""

import json

import pyarrow as pa
import pyarrow.parquet
import pytest

from slant_core import InputError
from streamer.config.messages import FileSettings
from streamer.files.messages import read_messages

T = 1_700_000_000


def read(path, **settings):
    return read_messages(path, FileSettings(**({"subject_field": "tag"} | settings))).subjects.lists()


def csv(tmp_path, cells):
    path = tmp_path / "m.csv"
    path.write_text("user,time,sentiment,Tag\n" + "".join(f"u,{T + n},1,{cell}\n" for n, cell in enumerate(cells)))
    return path


def test_plain_cells_are_text_as_they_stand(tmp_path):
    assert read(csv(tmp_path, ["b", "", "007", "NA", '"a,b"'])) == [["b"], [], ["007"], ["NA"], ["a,b"]]


def test_a_cell_may_hold_a_list(tmp_path):
    cells = ['"[""b"", ""a"", ""b"", 7]"', "\"['d', 'c']\"", "['f' 'e']", "[]", "[REC]", "007", ""]
    assert read(csv(tmp_path, cells)) == [["7", "a", "b"], ["c", "d"], ["e", "f"], [], ["[REC]"], ["007"], []]


@pytest.mark.parametrize("suffix", [".parquet", ".jsonl"])
@pytest.mark.parametrize(
    ("values", "expected"),
    [
        (["b", None, ""], [["b"], [], []]),
        ([3, 10], [["3"], ["10"]]),
        ([3, None], [["3"], []]),
        ([3.0, None], [["3"], []]),
        ([["b", "a", "b"], None, [], ["a"]], [["a", "b"], [], [], ["a"]]),
        ([["b", None, ""], ["a"]], [["b"], ["a"]]),
        ([[10, 9]], [["10", "9"]]),
        ([None, None], [[], []]),
    ],
)
def test_typed_columns(tmp_path, suffix, values, expected):
    rows = [{"user": "u", "time": T + n, "sentiment": 1, "tag": value} for n, value in enumerate(values)]
    path = tmp_path / f"m{suffix}"
    if suffix == ".parquet":
        pyarrow.parquet.write_table(pa.Table.from_pylist(rows), path)
    else:
        path.write_text("".join(f"{json.dumps(row)}\n" for row in rows))
    assert read(path) == expected


def test_a_bad_subject_is_named_with_its_line(tmp_path):
    path = csv(tmp_path, ["a", "x" * 257, f'"{list(range(65))}"'])
    with pytest.raises(InputError, match=r"(?s)line 3: subject .* longer than 256.*line 4: .* 65 subjects"):
        read(path)
    assert read(path, skip_bad_rows=True) == [["a"]]
    with pytest.raises(InputError, match="no column 'ticker'"):
        read(path, subject_field="ticker")


def test_a_likely_column_is_mentioned_once_unless_it_is_read(tmp_path, caplog):
    path = tmp_path / "m.csv"
    path.write_text(f"user,time,sentiment,Ticker,brand\nu,{T},1,A,b\n")
    assert read_messages(path, FileSettings()).subjects is None
    assert caplog.text.count("--subject-field") == caplog.text.count("--subject-field Ticker") == 1
    caplog.clear()
    assert read(path, subject_field="brand") == [["b"]] and not caplog.text


def test_check_counts_subjects_or_points_to_them(slant, tmp_path):
    path = tmp_path / "m.jsonl"
    rows = [{"user": "u", "time": T, "sentiment": 1, "symbols": symbols} for symbols in (["A", "B"], ["B"], [])]
    path.write_text("".join(f"{json.dumps(row)}\n" for row in rows))
    assert "--subject-field symbols " in slant("check", path).out
    told = slant("check", path, "--subject-field", "symbols").out
    assert "Subjects: 2, on 2 messages. The commonest: 'B', 'A'." in told and "--subject-field" not in told


def test_only_may_be_repeated(slant, tmp_path):
    path = csv(tmp_path, ["a", "b", "c"])
    found = slant("check", path, "--json", "--only", "Tag=a", "--only", "Tag=c", "--only", "user=u").out
    assert json.loads(found)["outcomes"]["accepted"] == 2
