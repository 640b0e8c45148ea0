"""Models of any size without a fit, and what their files hold."""

import io
import json
import zipfile
from dataclasses import replace

import numpy as np
from scipy import sparse

from slant_core import follower_graph, load_model, random_model

from .data import ROOT

SAMPLES = ROOT / "tests/released"


def paper_model(users, follows_each=4):
    return random_model(follower_graph(users, follows_each, seed=0), seed=0)


def adaptive_model(users, follows_each=4, like=2):
    """It shares the weights of the sample of that format. A, B and the graph each have edges that the others lack."""
    rng = np.random.default_rng(0)
    model = paper_model(users, follows_each)
    sample = load_model(SAMPLES / f"format-{like}/adaptive.slant")

    def thinned(matrix, weights):
        result = sparse.csr_array((weights * (rng.random(matrix.nnz) < 0.9), matrix.indices, matrix.indptr), copy=True)
        result.resize(matrix.shape)
        result.eliminate_zeros()
        return result

    adaptive = replace(
        sample.adaptive,
        graph=thinned(model.A, 1.0),
        posted=rng.random(users) < 0.8,
        usual=None if like == 1 else 10 ** rng.uniform(-7, -3, users),
    )
    excitation = np.where(rng.random(model.B.nnz) < 0.8, 1e-5, model.B.data)  # a fit's are mostly alike, too
    return replace(
        model,
        A=thinned(model.A, model.A.data),
        B=thinned(model.B, excitation),
        rate_half_life=sample.rate_half_life,
        adaptive=adaptive,
    )


def format_in(content):
    return json.loads(np.load(io.BytesIO(content))["header"].tobytes())["format"]


def without_index(content):
    """The file of format 1 or 2 as earlier releases wrote it."""
    buffer = io.BytesIO()
    arrays = np.load(io.BytesIO(content))
    np.savez(buffer, **{name: arrays[name] for name in arrays if not name.startswith(("users.", "header."))})
    return buffer.getvalue()


def members_of(content):
    return dict(np.load(io.BytesIO(content)))


def unchecked(arrays):
    """A file as earlier releases wrote it: with a table of contents, and without checksums."""
    buffer = io.BytesIO()
    contents = {}
    with zipfile.ZipFile(buffer, "w") as archive:
        for name in sorted(arrays.keys() - {"checksums"}):
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, array := np.ascontiguousarray(arrays[name]))
                contents[name] = (buffer.tell() - array.nbytes, array.dtype.str, array.shape)
        archive.comment = json.dumps(contents).encode()
    return buffer.getvalue()
