"""The brackets against brute force, closed forms and the properties of the constants."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.stats import ortho_group

from tests.support import brute_force
from tests.support.brute_force import awkward_design
from theory_checks import (
    compatibility,
    group_norm,
    simulate,
    simulate_design,
    sparse_singular_value,
    uniform_compatibility,
)

METHODS = ["auto", "quick", "scalable", "relaxation", "exact"]
seeds = st.integers(0, 2**32 - 1)


def all_three(X, labels, support, **options):
    return [
        compatibility(X, labels, support, **options),
        uniform_compatibility(X, labels, len(support), **options),
        sparse_singular_value(X, labels, len(support), **options),
    ]


def check_proofs(bracket, X, labels):
    assert 0 <= bracket.lower <= bracket.upper
    assert brute_force.quotient(X, labels, bracket) == pytest.approx(bracket.upper, abs=1e-11)
    assert bracket.verify(X, labels)


@given(seeds, st.integers(3, 25), st.lists(st.integers(1, 4), min_size=3, max_size=6), st.data())
def test_sparse_singular_value_brackets_brute_force(seed, rows, sizes, data):
    X, labels = awkward_design(seed, rows, sizes)
    s = data.draw(st.integers(1, len(sizes)))
    truth = brute_force.sparse_singular_value(X, labels, s)
    for method in METHODS:
        bracket = sparse_singular_value(X, labels, s, method=method)
        check_proofs(bracket, X, labels)
        assert bracket.lower <= truth <= bracket.upper + 1e-14
    assert sparse_singular_value(X, labels, s).width < 2e-3


@given(seeds, st.integers(7, 20), st.lists(st.integers(1, 2), min_size=3, max_size=5), st.data())
def test_uniform_compatibility_brackets_brute_force(seed, rows, sizes, data):
    X, labels = awkward_design(seed, rows, sizes)
    s = data.draw(st.integers(1, 3))
    above = brute_force.uniform_compatibility(X, labels, s)
    below = above * (np.cos(np.pi / 24) if 2 in sizes else 1 - 1e-12)
    for method in METHODS:
        bracket = uniform_compatibility(X, labels, s, method=method)
        check_proofs(bracket, X, labels)
        assert bracket.lower <= above
        assert below <= bracket.upper
    assert uniform_compatibility(X, labels, s).width < 3e-3


@pytest.mark.slow
@settings(max_examples=12)
@given(seeds, st.integers(10, 16), st.integers(1, 3), st.sampled_from([0.3, 1.0, 7.0]))
def test_compatibility_is_exact_for_a_support_of_single_columns(seed, rows, s, cone):
    X, labels = awkward_design(seed, rows, [1, 1, 1, 2, 3, 1, 2, 1])
    support = [f"g{k}" for k in range(s)]
    truth = brute_force.compatibility(X, labels, support, cone)
    for method in METHODS:
        bracket = compatibility(X, labels, support, cone=cone, method=method)
        check_proofs(bracket, X, labels)
        assert bracket.lower - 1e-7 <= truth <= bracket.upper + 1e-7
        if method in ("auto", "exact"):
            assert bracket.width < 1e-5


@pytest.mark.parametrize(("rows", "cone"), [(9, 0.2), (12, 0.5), (14, 1.0), (30, 7.0)])
def test_compatibility_of_larger_groups_agrees_with_a_grid_of_directions(rows, cone):
    X, labels = awkward_design(rows, rows, [2, 1, 3, 2, 2, 1])
    above = brute_force.compatibility(X, labels, ["g0", "g1"], cone, steps=72)
    for method in METHODS:
        bracket = compatibility(X, labels, ["g0", "g1"], cone=cone, method=method)
        check_proofs(bracket, X, labels)
        assert bracket.lower <= above + 1e-7
        if method in ("auto", "exact"):
            assert 0.99 * above <= bracket.lower


def test_a_support_that_weights_cannot_clear_gets_a_cover():
    X, labels = awkward_design(2, 30, [2] * 5, correlation=3.0)  # such designs are rare
    bracket = uniform_compatibility(X, labels, 5)
    assert bracket.lower <= brute_force.uniform_compatibility(X, labels, 5, steps=10)
    assert bracket.width < 3e-3
    check_proofs(bracket, X, labels)
    bare = replace(bracket.certificate, covers={})
    assert not replace(bracket, certificate=bare).verify(X, labels)


@pytest.mark.parametrize("m", [1, 2, 5])
def test_an_orthonormal_design_gives_one_over_root_m(m):
    X = 3 * ortho_group.rvs(40, random_state=m)[:, : 6 * m]
    for bracket in all_three(X, m, [1, 4, 5]):
        assert bracket.lower <= 1 / np.sqrt(m) <= bracket.upper <= bracket.lower + 1e-6


@settings(max_examples=8)
@given(seeds, st.integers(8, 20))
def test_the_sparse_constants_are_ordered_and_fall_with_s(seed, rows):
    X, labels = awkward_design(seed, rows, [2, 3, 1, 2, 1])
    uniform = [uniform_compatibility(X, labels, s) for s in range(1, 6)]
    singular = [sparse_singular_value(X, labels, s) for s in range(1, 6)]
    for small, large in [*zip(singular, uniform, strict=True)] + [
        (each[k + 1], each[k]) for each in (uniform, singular) for k in range(4)
    ]:
        assert small.width < 3e-3
        assert small.lower <= large.upper


@settings(max_examples=6)
@given(seeds, st.sampled_from([1e-170, -3.0, 1e170]))
def test_scaling_the_design_and_rotating_a_group_change_nothing(seed, factor):
    X, labels = awkward_design(seed, 16, [3, 2, 2, 1, 4])
    turned = X.copy()
    turned[:, labels == "g0"] = X[:, labels == "g0"] @ ortho_group.rvs(3, random_state=seed)
    before, after = (all_three(each, labels, ["g0", "g3"]) for each in (X, factor * turned))
    for one, other in zip(before, after, strict=True):
        assert other.lower == pytest.approx(one.lower, rel=3e-3)
        assert other.upper == pytest.approx(one.upper, rel=3e-3)


def test_a_rank_deficient_group_matters_to_phi_only_inside_the_support():
    X, labels = awkward_design(0, 30, [3, 1, 1, 2])
    first, second, third = np.flatnonzero(labels == "g0")
    X[:, third] = X[:, first] - X[:, second]
    assert [each.status for each in all_three(X, labels, ["g0"])] == ["zero"] * 3
    bracket = compatibility(X, labels, ["g1", "g2"])
    truth = brute_force.compatibility(X, labels, ["g1", "g2"], 7)
    assert (bracket.lower, bracket.upper) == pytest.approx((truth, truth), rel=1e-5)
    check_proofs(bracket, X, labels)


def test_columns_in_very_different_units_keep_a_tight_bracket():
    X, labels = awkward_design(1, 20, [2, 2, 1, 2, 1])
    X *= np.logspace(-4, 4, 8)
    truth = brute_force.sparse_singular_value(X, labels, 3)
    bracket = sparse_singular_value(X, labels, 3)
    assert 0.997 * truth <= bracket.lower <= truth < 1e-7
    assert uniform_compatibility(X, labels, 3).width < 3e-3


def test_the_papers_design_has_a_null_vector_in_the_cone():
    data = simulate(200, 1000, 5, 5, random_state=0)
    bracket = compatibility(data.X, data.groups, data.support)
    assert (bracket.status, bracket.lower, bracket.width) == ("zero", 0, 0)
    check_proofs(bracket, data.X, data.groups)


def test_the_joint_bound_sharpens_the_left_inverse():
    X = simulate_design(34, 36, 4, setting=3, random_state=0)
    bracket = compatibility(X, 4, [0, 1, 2], cone=0.5, method="scalable")
    assert "jointly" in bracket.method
    assert bracket.width < 0.02
    check_proofs(bracket, X, np.arange(36) // 4)


def test_coherence_matches_its_definition_across_batches(monkeypatch):
    monkeypatch.setattr("theory_checks.design._coherence.BATCH_ENTRIES", 40)
    X, labels = awkward_design(2, 300, [2, 1, 3] * 5, correlation=0)
    X[:, labels == "g3"] *= 0.5
    parts = [brute_force.scaled(X, labels)[:, labels == name] for name in set(labels)]
    bases = [np.linalg.qr(part)[0] for part in parts]
    cosines = np.array([[np.linalg.norm(a.T @ b, 2) for a in bases] for b in bases])
    sums = np.sort(cosines)[:, -3:-1].sum(axis=1)
    expected = np.sqrt(np.min([np.linalg.norm(part, -2) ** 2 for part in parts] * (1 - sums)))
    monkeypatch.setattr("theory_checks.design._constants.bound_by_whole_design", lambda *_: None)
    bracket = sparse_singular_value(X, labels, 3, method="scalable")
    assert bracket.lower == pytest.approx(expected, rel=1e-8)


def test_a_design_too_wide_for_a_gram_matrix_still_gets_both_bounds():
    X = simulate_design(100, 6000, 1, random_state=0)
    X[:, 4321] = X[:, 1234] + 0.1 * X[:, 4321]
    bracket = sparse_singular_value(X, 1, 2)
    assert np.flatnonzero(bracket.witness).tolist() == [1234, 4321]
    assert "coherence" in bracket.method
    assert 0.9 * bracket.upper < bracket.lower


def test_a_spent_time_limit_still_gives_a_true_bracket():
    X, labels = awkward_design(3, 20, [2, 2, 1, 3])
    finished = all_three(X, labels, ["g0", "g1"])
    for early, late in zip(
        all_three(X, labels, ["g0", "g1"], time_limit=1e-9), finished, strict=True
    ):
        check_proofs(early, X, labels)
        assert early.status == "undecided"
        assert early.upper > late.upper


def test_frames_sparse_matrices_and_integers_are_read_alike():
    X = np.random.default_rng(0).integers(-128, 128, (12, 5)).astype(np.int8)
    labels = ["a", "b", "a", "c", "b"]
    norm = max(np.linalg.norm(X[:, columns].astype(float)) for columns in ([0, 2], [1, 4], [3]))
    expected = compatibility(X.astype(float), labels, ["a"])
    named = pd.DataFrame(X, columns=list("vwxyz")), {"a": ["v", "x"], "b": ["w", "z"], "c": "y"}
    for matrix, groups in [(X, labels), (sparse.csr_array(X), labels), named]:
        assert group_norm(matrix, groups) == pytest.approx(norm)
        assert compatibility(matrix, groups, "a").lower == pytest.approx(expected.lower)
        assert expected.verify(matrix, groups)


def test_the_quick_method_is_repeatable_and_loads_no_solver():
    code = (
        "import sys, theory_checks as t; X = t.simulate_design(40, 60, 2, random_state=0);"
        "a, b = (t.audit(X, 2, [0], method='quick').table for _ in 'ab');"
        "sys.exit(not a.equals(b) or 'cvxpy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X: compatibility(X, 2, []), "support is empty"),
        (lambda X: compatibility(X, 2, [0, 9]), "support names 9, which is not a group"),
        (lambda X: compatibility(X, 2, [0], cone=-1), "cone must be"),
        (lambda X: compatibility(X, 2, [0], time_limit=0), "time_limit must be"),
        (lambda X: compatibility(X, 2, [0], method="best"), "method must be one of"),
        (lambda X: compatibility(0 * X, 2, [0]), "X is all zeros"),
        (lambda X: sparse_singular_value(0 * X, 2, 1), "X is all zeros"),
        (lambda X: sparse_singular_value(X, 2, 4), "s=4 is more than the 3 groups"),
        (lambda X: uniform_compatibility(X, 2, 0), "s must be an integer of at least 1"),
        (lambda X: uniform_compatibility(X, 2, 1.5), "s must be an integer"),
        (lambda X: uniform_compatibility(X * np.nan, 2, 1), "missing value"),
        (lambda X: uniform_compatibility(sparse.eye_array(10**5), 2, 1), "too large to copy"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call(np.eye(6))
