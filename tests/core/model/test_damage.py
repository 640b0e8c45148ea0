"""A model file that was changed is refused as damaged, whatever was changed."""

import io
import json
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from slant_core import InputError, Messages, Model, forecast, load_model
from tests.support.models import SAMPLES, members_of, paper_model, unchecked

PLAIN = (SAMPLES / "format-2/scores.slant").read_bytes()
PACKED = (SAMPLES / "format-3/scores.slant").read_bytes()


@pytest.fixture
def load(tmp_path):
    def run(content):
        (tmp_path / "model").write_bytes(content)
        return load_model(tmp_path / "model")

    return run


def put(place, value):
    def change(array):
        array[place] = value
        return array

    return change


ROW_DAMAGE = {
    "far beyond": put(3, 2**30),
    "negative": put(3, -(2**30)),
    "ends late": put(-1, 2**30),
    "ends at 0": put(-1, 0),
    "begins late": put(0, 1),
    "short": lambda array: array[:-1],
    "empty": lambda array: array[:0],
    "fractions": lambda array: array + 0.5,
}


@pytest.mark.parametrize("damage", ROW_DAMAGE)
@pytest.mark.parametrize("member", ["graph.indptr", "A.indptr", "B.indptr", "edges.starts"])
def test_rows_that_do_not_fit_the_edges(load, member, damage):
    arrays = members_of(PACKED if member == "edges.starts" else PLAIN)
    with pytest.raises(InputError, match="Damaged model"):
        load(unchecked(arrays | {member: ROW_DAMAGE[damage](arrays[member])}))


@pytest.mark.parametrize(
    ("content", "member", "change"),
    [
        (PLAIN, "graph.indices", put(0, 2**30)),
        (PLAIN, "graph.indices", put(0, -1)),
        (PLAIN, "B.data", lambda array: array[1:]),
        (PLAIN, "posted", lambda array: array[:, None]),
        (PLAIN, "usual", put(0, -1)),
        (PLAIN, "alpha", put(0, np.nan)),
        (PLAIN, "mu", lambda array: array.astype("M8[s]")),
        (PACKED, "edges.starts", put((3, 1), 2**30)),
        (PACKED, "edges.starts", put((3, 2), 2**30)),
        (PACKED, "edges.B", lambda array: np.vstack([array, array])),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_arrays_that_cannot_be_right(load, content, member, change):
    arrays = members_of(content)
    with pytest.raises(InputError, match="Damaged model"):
        load(unchecked(arrays | {member: change(arrays[member])}))


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("info", 7),
        ("format", "2"),
        ("adaptive", None),
        ("rate_half_life", [1, 2]),
        ("adaptive half_lives 0", 1e9),
        ("adaptive scale deviation", -1),
        ("adaptive scale deviation", 1e300),
        ("adaptive responsive crowd 0 window", 5e-324),
        ("adaptive responsive clock began", float("nan")),
        ("adaptive responsive crowd 0 horizon", -1),
        ("adaptive responsive rates 0 floor", float("inf")),
    ],
)
def test_a_header_that_cannot_be_right(load, path, value):
    assert_is_refused(load, PLAIN, path, value)


@pytest.mark.parametrize(
    ("path", "value"),
    [
        ("tuning persistence", [1.0]),
        ("tuning tie_correlation", 2),
        ("tuning discount rate", float("inf")),
        ("tuning hyperparameters features lifetime_prior", 2),
        ("tuning hyperparameters learning variance_memory", 0),
        ("tuning hyperparameters learning clip", float("inf")),
        ("tuning hyperparameters learning rules_prior", 0),
        ("tuning hyperparameters crowds over", 1),
        ("learnt rules", [0.1]),
        ("responsive clock timezone", "../../etc/passwd"),
        ("subjects profiles AAPL cycle", [1.0]),
        ("subjects profiles AAPL widths", [1.0, float("inf")]),
    ],
)
def test_a_header_of_format_4_that_cannot_be_right(load, path, value):
    assert_is_refused(load, (SAMPLES / "format-4/adaptive.slant").read_bytes(), f"adaptive {path}", value)


def assert_is_refused(load, content, path, value):
    arrays = members_of(content)
    part = header = json.loads(arrays["header"].tobytes())
    *parents, last = (int(key) if key.isdigit() else key for key in path.split())
    for key in parents:
        part = part[key]
    part[last] = value
    with pytest.raises(InputError, match="Damaged model"):
        load(unchecked(arrays | {"header": np.frombuffer(json.dumps(header).encode(), np.uint8)}))


def test_a_changed_byte_is_noticed_or_changes_nothing(load):
    content = (SAMPLES / "format-1/paper.slant").read_bytes()
    sound = load(content)
    refused = 0
    for place in range(0, len(content), 7):
        try:
            model = load(content[:place] + bytes([content[place] ^ 0x21]) + content[place + 1 :])
            assert (model.version, model.info) == (sound.version, sound.info)
        except InputError as error:
            assert "Damaged model" in str(error)
            refused += 1
    assert refused > len(content) / 14


def test_an_array_that_claims_a_terabyte_is_not_allocated(load):
    claim = io.BytesIO()
    np.lib.format.write_array_header_1_0(claim, {"descr": "|u1", "fortran_order": False, "shape": (10**12,)})
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        archive.writestr("header.npy", claim.getvalue())
    with pytest.raises(InputError, match="does not hold the numbers that it claims"):
        load(content.getvalue())


def test_a_compressed_file_is_read_within_a_limit(load):
    def compressed(**more):
        np.savez_compressed(content := io.BytesIO(), **members_of(PLAIN) | more)
        return content.getvalue()

    assert load(compressed()).version == load(PLAIN).version
    with pytest.raises(InputError, match="more than 100 times its size"):
        load(compressed(alpha=np.zeros(5_000_000)))


def test_a_matrix_that_is_given_by_hand_is_checked_before_it_is_used():
    model = paper_model(3)
    broken = sparse.csr_array(np.ones((3, 3), bool))
    broken.indptr[1] = 2**30
    vectors = {name: getattr(model, name) for name in ("users", "alpha", "mu", "sigma", "B")}
    with pytest.raises(InputError, match="indptr must rise"):
        Model(**vectors, A=broken, opinion_half_life=1, rate_half_life=1)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_parameters_that_overflow_are_reported_as_running_away():
    model = replace(paper_model(3), opinion_half_life=5e-324)
    assert forecast(model, Messages.of(model.users, [0, 1, 2], [1, 1, 1]), [3600]).diverged_at == 0
