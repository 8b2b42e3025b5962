import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pooch
import pytest
import requests
from formulaic import model_matrix
from scipy.interpolate import CubicSpline

from gsvb import datasets
from gsvb.datasets._files import Source, fetch
from gsvb.datasets._memset import interactions
from gsvb.datasets._mice import prune_correlated
from gsvb.datasets._rats import additive_model, spline_basis

CONTENT = b"a small file"
DIGEST = hashlib.sha256(CONTENT).hexdigest()
LOADERS = [
    (datasets.load_mice, "mice.RData"),
    (datasets.load_rats, "rat.rda"),
    (datasets.load_memset, "MEMset.tar.gz"),
]


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.delenv("GSVB_DATA", raising=False)
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    return tmp_path / "cache"


@pytest.fixture
def offline(monkeypatch):
    def refuse(*args, **kwargs):
        raise requests.ConnectionError("no network")

    monkeypatch.setattr(requests.Session, "request", refuse)


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    served = tmp_path / "served" / "file.bin"
    served.parent.mkdir()
    served.write_bytes(CONTENT)
    handler = partial(SimpleHTTPRequestHandler, directory=served.parent)
    with HTTPServer(("127.0.0.1", 0), handler) as httpd:
        threading.Thread(target=httpd.serve_forever, args=(0.01,), daemon=True).start()
        source = Source(f"http://127.0.0.1:{httpd.server_port}/file.bin", DIGEST)
        yield SimpleNamespace(file=served, source=source)
        httpd.shutdown()


def test_a_file_is_downloaded_once(cache, server):
    assert fetch(server.source).read_bytes() == CONTENT
    server.file.unlink()
    assert fetch(server.source) == cache / "file.bin"


def test_a_damaged_cached_file_is_downloaded_again(cache, server):
    fetch(server.source).write_bytes(b"damaged")
    assert fetch(server.source).read_bytes() == CONTENT


def test_a_download_with_the_wrong_hash_is_discarded(cache, server):
    server.file.write_bytes(b"something else")
    with pytest.raises(ValueError, match=DIGEST):
        fetch(server.source)
    assert not list(cache.iterdir())


def test_a_file_that_the_server_lacks_is_named(cache, server):
    server.file.unlink()
    with pytest.raises(FileNotFoundError, match=r"file\.bin \(HTTPError\)"):
        fetch(server.source)


@pytest.mark.parametrize(("load", "name"), LOADERS)
def test_with_no_network_the_error_says_which_file_to_put_where(cache, offline, load, name):
    with pytest.raises(FileNotFoundError, match="GSVB_DATA") as caught:
        load()
    assert f"/{name} as {cache / name}" in str(caught.value)


@pytest.mark.parametrize(("load", "name"), LOADERS)
def test_the_named_folder_must_hold_the_right_file(tmp_path, monkeypatch, offline, load, name):
    monkeypatch.setenv("GSVB_DATA", str(tmp_path))
    with pytest.raises(FileNotFoundError, match=f"holds no {name}"):
        load()
    (tmp_path / name).write_bytes(CONTENT)
    with pytest.raises(ValueError, match=f"hash is {DIGEST}"):
        load()
    assert (tmp_path / name).read_bytes() == CONTENT


def test_pruning_agrees_with_a_plain_loop():
    rng = np.random.default_rng(0)
    copies = rng.integers(0, 3, (60, 150))[:, rng.integers(0, 150, 700)]
    copies = np.where(rng.random(copies.shape) < 0.03, 1, copies)
    copies[:, ::2] = 2 - copies[:, ::2]
    correlation = np.abs(np.corrcoef(copies.T))
    expected = []
    for j in range(700):
        if (correlation[j, expected] < 0.97).all():
            expected.append(j)
    assert 150 < len(expected) < 600
    assert prune_correlated(copies, 0.97).tolist() == expected


def test_the_spline_basis_agrees_with_scipy():
    knots = np.array([[4.0, 4.5, 5.7, 9.0], [-1.0, 0.0, 0.1, 2.0]])
    x = np.linspace(knots[:, 0], knots[:, -1], 30).T
    for basis, points, at in zip(spline_basis(x, knots), x, knots, strict=True):
        expected = CubicSpline(at, np.eye(4), bc_type="natural")(points)[:, 1:]
        np.testing.assert_allclose(basis, expected, atol=1e-10)


def test_the_additive_model_keeps_the_most_variable_probes_in_their_order():
    expression = np.random.default_rng(0).normal(5, [1, 2, 0.2, 4], (50, 4))
    data = additive_model(expression, np.zeros(50), expression.var(axis=0), 2)
    assert data.groups.tolist() == ["probe2"] * 3 + ["probe4"] * 3
    # The spline through the points (knot, knot) is the identity.
    first, others = data.knots[1, 0], data.knots[1, 1:]
    np.testing.assert_allclose(first + data.X[:, 3:] @ (others - first), expression[:, 3])


def test_interactions_agree_with_a_model_formula():
    letters = np.random.default_rng(0).choice(list("acgt"), (200, 4))
    X, groups = interactions(letters.astype("S1"))
    expected = model_matrix(
        "(p1 + p2 + p3 + p4)**3", pd.DataFrame(letters).rename(columns=lambda j: f"p{j + 1}")
    )
    terms = list(expected.model_spec.term_slices.items())[1:]
    assert len(terms) == len(set(groups))
    for term, columns in terms:
        ours = X[:, groups == str(term).replace("p", "")]
        assert sorted(ours.T.tolist()) == sorted(expected.to_numpy(float)[:, columns].T.tolist())


@pytest.mark.slow
def test_mice(real_data):
    mice = datasets.load_mice()
    assert repr(mice) == "<Dataset: 1637 rows, 6862 columns in 3431 groups>"
    assert {"rs13476241", "rs13477939", "rs13477968", "rs13483814"} <= set(mice.groups)
    assert np.isin(mice.X, [0, 1]).all()
    assert (mice.X[:, ::2] <= mice.X[:, 1::2]).all()
    mice.y[:] = 0
    assert datasets.load_mice().y.var() == pytest.approx(0.0129, abs=2e-4)


def test_rats(real_data):
    rats = datasets.load_rats()
    assert repr(rats) == "<SplineDataset: 120 rows, 15000 columns in 5000 groups>"
    assert (np.diff(rats.knots) > 0).all()
    # In each group, the rat with the largest expression sits on the last knot.
    distance = np.abs(rats.X.reshape(120, 5000, 3) - [0, 0, 1]).sum(axis=2)
    assert distance.min(axis=0).max() < 1e-8
    assert rats.y.var() == pytest.approx(0.021, abs=1e-3)


def test_memset(real_data):
    sites = datasets.load_memset()
    assert repr(sites) == "<SplitDataset: 3000 rows, 1155 columns in 63 groups>"
    assert sites.X_test.shape == (8416, 1155)
    assert sites.y.mean() == sites.y_test.mean() == 0.5
    # The base before a true site's GT is G four times in five, against one in four by chance.
    for X, y in [(sites.X, sites.y), (sites.X_test, sites.y_test)]:
        is_g = X[:, sites.groups == "3"][:, 1]
        assert is_g[y == 1].mean() > 0.75 > 0.3 > is_g[y == 0].mean()
    assert np.array_equal(datasets.load_memset().X, sites.X)
    assert not np.array_equal(datasets.load_memset(random_state=1).y, sites.y)
