import json

import pytest

from slant_core import fit, load_model, save_model
from tests.support.data import community


@pytest.fixture
def tables(slant, tmp_path):
    save_model(community()[1], tmp_path / "model")
    slant("model", "export", tmp_path / "model", tmp_path / "tables")
    return tmp_path / "tables"


def test_export_then_import_gives_the_very_same_parameters(slant, tables, tmp_path):
    assert (tables / "edges.csv").read_text().startswith("follower,followee,a,b\nu00,u00,0,")
    slant("model", "import", tables, "-o", tmp_path / "again")
    assert load_model(tmp_path / "again").version == load_model(tmp_path / "model").version


@pytest.mark.parametrize("graph", [True, False])
def test_an_adaptive_model_survives_the_tables_too(slant, tmp_path, graph):
    follows, _, messages = community(influence=0.95)
    save_model(model := fit(messages, follows if graph else None), tmp_path / "model")
    slant("model", "export", tmp_path / "model", tmp_path)
    slant("model", "import", tmp_path, "-o", tmp_path / "again")
    assert load_model(tmp_path / "again").version == model.version
    scalars = json.loads((tmp_path / "model.json").read_text())
    scalars["adaptive"]["stages"][0]["weights"].pop()
    (tmp_path / "model.json").write_text(json.dumps(scalars))
    assert "expected 112 values" in slant("model", "import", tmp_path, "-o", tmp_path / "again", code=2).err


@pytest.mark.parametrize(
    ("name", "line", "cause"),
    [
        ("users.csv", "u00,0,0,0", "line 22: user 'u00' is listed twice"),
        ("users.csv", "x,0,-1,0", "line 22: mu is -1"),
        ("users.csv", "x,nan,0,0", "line 22: alpha 'nan' is not a finite number"),
        ("edges.csv", "u00,ghost,1,0", "user 'ghost' is not in users.csv"),
        ("edges.csv", "u00,u00,1,0", "listed twice"),
        ("model.json", "{", "model.json"),
    ],
)
def test_a_faulty_table_is_named_with_its_line(slant, tables, tmp_path, name, line, cause):
    with (tables / name).open("a") as file:
        file.write(line + "\n")
    assert cause in slant("model", "import", tables, "-o", tmp_path / "again", code=2).err
    assert not (tmp_path / "again").exists()


def test_a_spreadsheets_row_of_totals_is_not_taken_for_a_user_without_a_word(slant, tables, tmp_path):
    command = ["model", "import", tables, "-o", tmp_path / "again"]
    assert "sum of the others" not in slant(*command).err
    model = community()[1]
    with (tables / "users.csv").open("a") as file:
        file.write(f"Total,{model.alpha.sum()},{model.mu.sum()},{model.sigma.sum()}\n")
    assert "sum of the others" in slant(*command).err
