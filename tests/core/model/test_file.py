"""Packed edges, and reading one user's part of a file."""

import hashlib
import io
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from slant_core import InputError, fit, forecast
from slant_core.model import file, parameters, stored_edges, stored_users
from slant_core.model.bundle import Bundle, bundled
from slant_core.model.excerpt import read_excerpt
from slant_core.model.file import model_to_bytes, read_model
from slant_core.model.stored_edges import packed, read_matrices, shortened
from tests.support.data import community
from tests.support.models import adaptive_model, format_in, paper_model

ODD_IDS = [", ", 'a", "b', "\\", "Zoë 🙂", "\ud800", "]", "PK\x05\x06", "x" * 300]
ADAPTIVE = adaptive_model(100)
ADAPTIVE = replace(ADAPTIVE, users=[*ADAPTIVE.users[:12], *ODD_IDS, *ADAPTIVE.users[20:]][::-1])
EMPTY = sparse.csr_array((100, 100))
MODELS = {
    "paper": paper_model(100),
    "adaptive of format 1": adaptive_model(100, like=1),
    "adaptive": ADAPTIVE,
    "no A": replace(ADAPTIVE, A=EMPTY),
    "no edges": replace(ADAPTIVE, A=EMPTY, B=EMPTY, adaptive=replace(ADAPTIVE.adaptive, graph=EMPTY)),
    "one user": ADAPTIVE.without(ADAPTIVE.users[1:]),
    "whole groups of ids": ADAPTIVE.without(ADAPTIVE.users[32:]),
}


@pytest.fixture(params=["small", "large"])
def size(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(file, "MANY_EDGES", 0)
        monkeypatch.setattr(stored_users, "_GROUPS_AT_ONCE", 2)
    return request.param


def loaded(content):
    return read_model(io.BytesIO(content), "the file")


def bundle_of(content):
    return Bundle.ending_in(content[-4000:], lambda spans: [content[first:stop] for first, stop in spans])


def matrices_of(model):
    return [model.A, model.B, *([model.adaptive.graph] if model.adaptive else [])]


@pytest.mark.parametrize("name", MODELS)
def test_nothing_is_lost_and_only_a_large_model_of_format_2_becomes_format_3(name, size):
    model = MODELS[name]
    content = model_to_bytes(model)
    again = loaded(content)
    assert (again.version, again.users) == (model.version, model.users)
    for ours, theirs in zip(matrices_of(again), matrices_of(model), strict=True):
        assert (ours != theirs).nnz == 0
        assert (ours.dtype, ours.indices.dtype, ours.indptr.dtype) == (np.float64, np.int32, np.int32)
    oldest = name in ("paper", "adaptive of format 1")
    assert format_in(content) == (1 if oldest else 3 if size == "large" else 2)


def assert_is_the_users_part(bundle, model, user):
    excerpt, place = read_excerpt(bundle, user)
    assert place == (model.users.index(user) if user in model.users else None)
    user = model.users[place or 0]
    around = model.around(user)
    assert excerpt.users == around.users
    own = around.users.index(user)
    for name in ("alpha", "mu", "sigma"):
        assert getattr(excerpt, name)[own] == getattr(around, name)[own]
    for ours, theirs in zip(matrices_of(excerpt), matrices_of(around), strict=True):
        assert (ours[[own]] != theirs[[own]]).nnz == 0
    if model.adaptive:
        assert excerpt.adaptive.posted[own] == around.adaptive.posted[own]
        assert np.array_equal(excerpt.adaptive.usual, around.adaptive.usual)


@pytest.mark.parametrize("name", MODELS)
def test_an_excerpt_is_the_users_part_of_the_whole(name, size):
    model = MODELS[name]
    bundle = bundle_of(model_to_bytes(model))
    for user in {*model.users[::9], model.users[-1], *set(ODD_IDS) & set(model.users)}:
        assert_is_the_users_part(bundle, model, user)
    assert_is_the_users_part(bundle, model, "a stranger")


def test_users_whose_ids_have_one_hash_are_told_apart(monkeypatch):
    monkeypatch.setattr(stored_users, "_hash", lambda user: 2**32 - 1)
    bundle = bundle_of(model_to_bytes(ADAPTIVE))
    assert_is_the_users_part(bundle, ADAPTIVE, ADAPTIVE.users[50])
    assert_is_the_users_part(bundle, ADAPTIVE, "a stranger")


@pytest.mark.parametrize(("users", "width"), [(16, 1), (17, 2), (4096, 2), (4097, 3), (2**20, 3), (2**20 + 1, 4)])
def test_an_edge_takes_as_few_bytes_as_can_name_the_last_user(users, width):
    matrix = sparse.csr_array(([5e-324, 1.7e308], ([0, users - 1], [users - 1, 0])), shape=(users, users))
    arrays = packed({"A": -matrix, "B": matrix, "graph": matrix})
    assert arrays["edges"].shape == (2, width)
    again = read_matrices(arrays, users)
    assert (again["A"] != -matrix).nnz == (again["B"] != matrix).nnz == 0


@pytest.mark.parametrize(
    ("member", "damage"),
    [("edges", lambda rows: rows | 0xF0), ("edges.A", lambda rows: rows[1:]), ("edges.B", lambda rows: rows[1:])],
    ids=["followees", "A", "B"],
)
def test_packed_edges_that_do_not_fit_together_are_refused(monkeypatch, member, damage):
    monkeypatch.setattr(file, "MANY_EDGES", 0)
    arrays = dict(np.load(io.BytesIO(model_to_bytes(ADAPTIVE))))
    with pytest.raises(InputError, match=r"damaged|is not a matrix"):
        loaded(bundled(arrays | {member: damage(arrays[member])}))


def test_a_large_model_with_short_weights_takes_under_10_bytes_a_follow():
    model = adaptive_model(4500, 30)
    short = replace(model, A=shortened(model.A), B=shortened(model.B))
    assert np.abs(short.A.data / model.A.data - 1).max() <= 2**-13
    assert len(model_to_bytes(short)) < 10 * 4500 * 30 < len(model_to_bytes(model))


@pytest.mark.slow
def test_only_an_adaptive_fit_shortens_weights_and_its_forecasts_barely_move(monkeypatch):
    follows, _, messages = community(influence=0.95, days=4)
    exact, paper = (fit(messages, follows, kind=kind) for kind in ("adaptive", "paper"))
    monkeypatch.setattr(stored_edges, "MANY_EDGES", 0)
    assert fit(messages, follows, kind="paper").version == paper.version
    short = fit(messages, follows)
    for ours, theirs in ((short.A, exact.A), (short.B, exact.B)):
        assert (ours != shortened(theirs)).nnz == 0 < (ours != theirs).nnz
    ours, theirs = (forecast(model, messages, [0, 3600, 86400]) for model in (short, exact))
    assert ours.opinion == pytest.approx(theirs.opinion, abs=2e-4)
    assert ours.intensity == pytest.approx(theirs.intensity, rel=2e-4)


def test_the_version_is_the_digest_of_everything_at_once(monkeypatch):
    monkeypatch.setattr(parameters, "_USERS_AT_ONCE", 7)
    monkeypatch.setattr(parameters, "_NUMBERS_AT_ONCE", 7)
    model = replace(ADAPTIVE, adaptive=None)
    text = json.dumps([model.users, model.opinion_half_life, model.rate_half_life, model.sentiment])
    floats = np.concatenate([model.alpha, model.mu, model.sigma, model.A.data, model.B.data])
    integers = np.concatenate([model.A.indptr, model.A.indices, model.B.indptr, model.B.indices], dtype="<i8")
    assert model.version == hashlib.sha256(text.encode() + floats.tobytes() + integers.tobytes()).hexdigest()[:12]
