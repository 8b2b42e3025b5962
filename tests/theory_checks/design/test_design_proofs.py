"""No certificate proves more than is true, whatever is put into it."""

import time
from dataclasses import replace
from decimal import Decimal, localcontext
from operator import mul

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.brute_force import awkward_design
from theory_checks import compatibility, sparse_singular_value, uniform_compatibility
from theory_checks.design._budget import Budget
from theory_checks.design._cells import Cells
from theory_checks.design._design import consecutive, read_design, scale_design
from theory_checks.design._joint_inverse import refine_inverse
from theory_checks.design._left_inverse import invert_support
from theory_checks.design._problem import Problem, Record

X, LABELS = awkward_design(0, 60, [2, 3, 1, 2, 2, 1])
SUPPORT = ["g0", "g1"]
RECIPES = {
    "LeftInverse": lambda: compatibility(X, LABELS, SUPPORT),
    "JointInverse": lambda: joint_bracket(),
    "Cover": lambda: compatibility(X, LABELS, SUPPORT, method="exact"),
    "Multipliers of phi": lambda: compatibility(X, LABELS, SUPPORT, cone=0.3, method="relaxation"),
    "Multipliers": lambda: sparse_singular_value(X, LABELS, 2, method="relaxation"),
    "Enumeration": lambda: sparse_singular_value(X, LABELS, 2, method="exact"),
    "Enumeration of phi-bar": lambda: uniform_compatibility(X, LABELS, 3, method="exact"),
    "Coherence": lambda: sparse_singular_value(X, LABELS, 1),
    "WholeDesign": lambda: sparse_singular_value(X, LABELS, 6),
}


def problem_of(bracket):
    matrix, grouping = read_design(X, LABELS)
    design = scale_design(matrix, grouping, grouping.positions(bracket.support, "support"))
    return Problem(design, bracket.constant, bracket.size, bracket.cone)


def joint_bracket():
    bracket = compatibility(X, LABELS, SUPPORT, cone=0.3)
    record = Record(problem_of(bracket))
    for step in (invert_support, refine_inverse):
        step(record, Budget(time.monotonic() + 600))
    return replace(bracket, certificate=record.certificate, lower=record.lower * (1 - 1e-9))


@pytest.fixture(scope="module", params=RECIPES)
def bracket(request):
    found = RECIPES[request.param]()
    assert type(found.certificate).__name__ == request.param.split()[0]
    assert found.status == "positive"
    assert found.verify(X, LABELS)
    return found


def test_a_tampered_bound_fails(bracket):
    for lower in (bracket.lower * (1 + 1e-6), np.nan, np.inf):
        assert not replace(bracket, lower=lower).verify(X, LABELS)
    for factor in (1 - 1e-6, 1 + 1e-6, np.nan):
        assert not replace(bracket, upper=bracket.upper * factor).verify(X, LABELS)


def test_a_tampered_witness_fails(bracket):
    witness = bracket.witness
    for wrong in (np.roll(witness, 1), witness + 0.01, 0 * witness, witness[1:], np.nan * witness):
        assert not replace(bracket, witness=wrong).verify(X, LABELS)


def test_another_design_fails(bracket):
    assert not bracket.verify(awkward_design(1, 60, [11])[0], LABELS)
    assert not bracket.verify(X[:30], LABELS)
    assert not bracket.verify(X[:, 1:], LABELS[1:])
    assert not bracket.verify(X, np.roll(LABELS, 1))


def test_a_design_that_differs_only_away_from_the_witness_fails():
    for bracket in (RECIPES[name]() for name in ("Multipliers", "Enumeration", "Coherence")):
        other = X.copy()
        norms = {name: np.linalg.norm(X[:, name == LABELS]) for name in set(LABELS)}
        unused = set(LABELS) - set(LABELS[bracket.witness != 0]) - {max(norms, key=norms.get)}
        other[:, min(unused) == LABELS] *= 0.01
        assert replace(bracket, lower=0.0).verify(other, LABELS)
        assert not bracket.verify(other, LABELS)


def corruptions(certificate, rng, noise):
    """Copies of the certificate with one numerical field disturbed."""
    for name, value in vars(certificate).items():
        if isinstance(value, np.ndarray | float):
            scale = noise * (np.abs(value).max() + 1e-3)
            yield replace(
                certificate, **{name: value + scale * rng.standard_normal(np.shape(value))}
            )


def test_a_tampered_certificate_fails(bracket):
    assert not replace(bracket, certificate=None).verify(X, LABELS)
    for name, value in vars(bracket.certificate).items():
        if isinstance(value, np.ndarray | float):
            for wrong in (value * np.nan, -value - 1):
                forged = replace(bracket.certificate, **{name: wrong})
                assert not replace(bracket, certificate=forged).verify(X, LABELS), name


def test_no_disturbed_certificate_proves_more_than_the_witness_allows(bracket):
    problem, rng = problem_of(bracket), np.random.default_rng(0)
    assert bracket.certificate.bound(problem) <= bracket.upper
    for noise in np.repeat([1e-6, 1e-3, 1e-1, 10], 5):
        for forged in corruptions(bracket.certificate, rng, noise):
            assert not forged.bound(problem) > bracket.upper


def test_a_certificate_proves_only_its_own_constant():
    inverse = compatibility(X, LABELS, ["g2"]).certificate
    bracket = sparse_singular_value(X, LABELS, 1)
    assert not replace(bracket, certificate=inverse).verify(X, LABELS)


def test_a_cover_must_keep_all_its_cells():
    bracket = RECIPES["Cover"]()
    cover = bracket.certificate
    for forged in (
        replace(cover, coefficients=cover.coefficients[:-1]),
        replace(cover, splits=cover.splits[:-1]),
        replace(cover, splits=tuple((0 * rows, angles) for rows, angles in cover.splits)),
        replace(cover, splits=(), coefficients=cover.coefficients[:1]),
    ):
        assert not replace(bracket, certificate=forged).verify(X, LABELS)


@given(st.integers(0, 2**32 - 1), st.lists(st.integers(1, 4), min_size=1, max_size=2))
def test_the_caps_of_any_partition_cover_every_direction(seed, sizes):
    rng, blocks = np.random.default_rng(seed), consecutive(sizes)
    cells = Cells.whole(blocks)
    for _ in range(12):
        rows = np.flatnonzero(rng.random(len(cells)) < 0.7)
        cells = cells.split(rows, cells[rows].spans().argmax(axis=1))
    points = rng.standard_normal((200, 1, sum(sizes)))
    points /= blocks.norms(points)[..., blocks.codes]
    cosines = np.add.reduceat(points * cells.axes(), blocks.starts[:-1], axis=-1)
    least = np.cos(np.minimum(cells.radii(), np.pi)) - 1e-12
    assert ((cosines >= least).all(axis=-1) | (-cosines >= least).all(axis=-1)).any(axis=1).all()


def test_a_poor_or_failed_solve_costs_only_tightness(monkeypatch):
    import cvxpy

    truth = RECIPES["Enumeration"]()
    monkeypatch.setattr("theory_checks.design._lifted._ITERATIONS", 3)
    poor = RECIPES["Multipliers"]()
    assert poor.lower < 0.99 * truth.lower
    assert poor.verify(X, LABELS)

    def fail(*arguments, **options):
        raise cvxpy.SolverError

    monkeypatch.setattr(cvxpy.Problem, "solve", fail)
    assert RECIPES["Multipliers"]().lower == 0


def exact_constants(X):
    """phi-tilde(2) and phi({0}) of two nearly equal columns, in 60-digit arithmetic."""
    with localcontext(prec=60):
        first, second = ([Decimal(entry) for entry in column] for column in X.T)
        pairs = [(first, first), (first, second), (second, second)]
        a, b, c = (sum(map(mul, *pair)) for pair in pairs)
        least = (a + c - ((a - c) ** 2 + 4 * b * b).sqrt()) / 2
        return [(square / max(a, c)).sqrt() for square in (least, a - b * b / c)]


@pytest.mark.parametrize("gap", [1e-6, 1e-9, 1e-11, 1e-14])
def test_nearly_collinear_columns_stay_inside_the_bracket(gap):
    rng = np.random.default_rng(0)
    for _ in range(25):
        pair = rng.standard_normal((6, 1)) + gap * rng.standard_normal((6, 2))
        brackets = sparse_singular_value(pair, 1, 2), compatibility(pair, 1, [0], method="quick")
        for found, truth in zip(brackets, exact_constants(pair), strict=True):
            assert Decimal(found.lower) <= truth <= Decimal(found.upper)
            assert found.verify(pair, 1)
        assert brackets[0].upper < float(exact_constants(pair)[0]) * (1 + 1e-9) + 1e-14


def test_a_bracket_names_a_cone_that_is_not_the_theorems():
    assert "<= phi(S) <=" in repr(compatibility(np.eye(3), 1, [0]))
    assert "<= phi(S; cone=0.5) <=" in repr(compatibility(np.eye(3), 1, [0], cone=0.5))
