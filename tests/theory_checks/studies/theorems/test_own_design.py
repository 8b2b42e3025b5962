"""The theorems' studies on a user's own matrix: its parts, and the audit in the verdict."""

import numpy as np
import pytest

from theory_checks import run_study, simulate_design
from theory_checks.studies import Design
from theory_checks.studies._experiment.designs import own_sizes, subsample

X = simulate_design(80, 32, 1, random_state=0)
SMALL = {"quick": True, "workers": 1, "groups": 1, "s": 2, "regimes": "theorem"}


def test_a_part_is_whole_groups_of_the_design_and_keeps_the_largest():
    groups = np.array([0, 1, 2, 0, 3, 3, 4, 3, 5, 2])
    design = Design(np.add.outer(100 * np.arange(9.0), np.arange(10)), groups)
    seen = set()
    for seed in range(20):
        part = subsample(design, 5, 3, np.random.default_rng(seed))
        rows, columns = (part.X[:, 0] // 100).astype(int), (part.X[0] % 100).astype(int)
        assert part.size == {"n": 5, "M": 3, "m": 3}
        assert len(set(rows)) == 5
        assert np.array_equal(part.X, design.X[np.ix_(rows, columns)])
        assert np.array_equal(columns, np.flatnonzero(np.isin(groups, groups[columns])))
        assert len(set(zip(part.groups, groups[columns], strict=True))) == 3
        seen |= set(groups[columns])
    assert seen == set(groups)


def test_the_whole_design_is_left_alone_and_draws_no_random_numbers():
    rng = np.random.default_rng(0)
    assert subsample(Design(X, np.arange(32)), 80, 32, rng).X is X
    assert rng.random() == np.random.default_rng(0).random()


@pytest.mark.parametrize(
    ("s", "n", "M", "expected"),
    [
        (2, [300], [900], [(80, 32), (80, 8), (80, 16), (20, 32), (40, 32)]),
        (2, [30, 50], [3, 10, 20, 99], [(80, 32), (80, 10), (80, 20), (30, 32), (50, 32)]),
        (6, [300], [900], [(80, 32)]),
    ],
)
def test_the_sizes_are_those_asked_for_where_the_design_allows(s, n, M, expected):
    sizes = own_sizes(Design(X, np.arange(32)), s, n, M)
    assert [(size["n"], size["M"]) for size in sizes] == expected


@pytest.mark.slow
def test_contraction_measures_the_rate_in_log_M_and_n_on_an_own_design():
    result = run_study("contraction", X=X, signals=[0.85, 3], replicates=10, draws=5, **SMALL)
    exponents = result.summary["exponents"].set_index(["sweep", "norm"])
    for key, theory in [(("M", "prediction"), 1), (("n", "l2"), -1)]:
        assert exponents["theory"][key] == theory
        assert exponents["exponent"][key] == pytest.approx(theory, abs=0.5)
    assert result.verdict.reasons[0].endswith("proves every hypothesis on your design.")
    for name in result.study.figures:
        assert result.figure(name).axes[0].has_data()


@pytest.mark.parametrize("name", ["contraction", "dimension"])
def test_duplicated_columns_do_not_pass(name):
    result = run_study(name, X=np.tile(X[:, :8], 2), replicates=2, signals=[0.85, 3], **SMALL)
    assert result.failures.empty
    assert result.verdict.outcome == "undecided"
    assert result.verdict.reasons[0].startswith("[undecided] The audit finds that phi(S) = 0")
    assert "drop duplicated groups" in result.verdict.reasons[0]


def test_audits_of_the_parts_do_not_stand_for_the_whole_design():
    result = run_study("dimension", X=X, replicates=1, signals=3, **SMALL)
    parts = result.summary["audit"].query("n < 80 or M < 32")
    verdict = result.study.judge({**result.summary, "audit": parts})
    assert verdict.reasons[0].startswith("[undecided] The whole design was not audited")


def test_a_rare_dummy_that_a_part_loses_does_not_count_against_the_design():
    rare = np.column_stack([X, np.eye(80)[0]])
    result = run_study("contraction", X=rare, replicates=2, signals=1, draws=5, **SMALL)
    assert result.summary["outside"]["prediction"].isna().any()
    assert "infinite" not in str(result.verdict)


def test_a_true_group_may_hold_a_column_of_zeros():
    padded = X[:, :8] * np.tile([1, 0], 4)
    result = run_study("contraction", X=padded, replicates=1, signals=3, **SMALL | {"groups": 2})
    assert result.failures.empty
    assert np.isfinite(result.rows["l21_loss"]).all()
