import io
import json
from dataclasses import replace

import numpy as np
import pytest

from slant_core import InputError, load_model, save_model
from slant_core.model.parameters import altered
from tests.support.data import community

MODEL = community()[1]


def test_a_saved_model_loads_the_same(tmp_path):
    save_model(replace(MODEL, info={"note": "é"}), tmp_path / "model")
    loaded = load_model(tmp_path / "model")
    assert (loaded.version, loaded.info, loaded.users) == (MODEL.version, {"note": "é"}, MODEL.users)
    assert (loaded.A != MODEL.A).nnz == (loaded.B != MODEL.B).nnz == 0
    assert [path.name for path in tmp_path.iterdir()] == ["model"]


def test_the_version_follows_the_parameters_alone():
    changes = [{"alpha": MODEL.alpha + 1e-12}, {"A": MODEL.A.T}, {"rate_half_life": 7}, {"sentiment": "logistic"}]
    assert len({MODEL.version, *(replace(MODEL, **change).version for change in changes)}) == 5
    assert replace(MODEL, A=MODEL.A.toarray(), info={"x": 1}).version == MODEL.version


def rewritten(content, **members):
    buffer = io.BytesIO()
    np.savez(buffer, **dict(np.load(io.BytesIO(content))) | members)
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda content: b"user,time\n", "not a SLANT model file"),
        (lambda content: content[:-40], "damaged"),
        (lambda content: content[:900] + b"\x55" * 8 + content[908:], "damaged"),
        (lambda content: rewritten(content, mu=np.array([{}] * 20)), "damaged"),
        (lambda content: rewritten(content, **{"A.indices": MODEL.A.indices + 99}), "A is not a matrix"),
        (
            lambda content: rewritten(content, header=np.frombuffer(json.dumps({"format": 9}).encode(), np.uint8)),
            "model format 9 is newer",
        ),
    ],
)
def test_a_faulty_file_is_refused(tmp_path, damage, cause):
    save_model(MODEL, path := tmp_path / "model")
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(InputError, match=cause):
        load_model(path)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"mu": -MODEL.mu}, "mu holds"),
        ({"B": -MODEL.B}, "cannot be negative"),
        ({"A": MODEL.A * np.inf}, "NaN or infinity"),
        ({"A": np.eye(3)}, "expected 20 × 20"),
        ({"users": ["a"] * 20}, "only once"),
        ({"opinion_half_life": 0}, "positive"),
    ],
)
def test_impossible_parameters_are_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        replace(MODEL, **change)


def test_an_altered_model_forgets_what_was_worked_out_from_the_original():
    assert MODEL._index[MODEL.users[0]] == 0
    changed = altered(MODEL, users=MODEL.users[::-1])
    assert changed._index[MODEL.users[0]] == len(MODEL.users) - 1 and changed.version != MODEL.version
