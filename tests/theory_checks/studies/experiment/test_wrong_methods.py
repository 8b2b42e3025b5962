"""Methods that once passed. `tests/benchmarks/test_tester.py` has many more, and more seeds."""

import math

import pytest

from tests.support import estimators
from theory_checks import contraction_experiment


@pytest.mark.slow
def test_three_wrong_methods_fail_where_a_right_one_does_not():
    names = ["stepwise", "normal_slab", "best_four", "padded"]
    named, sizes = (
        {name: getattr(estimators, name) for name in names},
        [(200, 30, 1, 3), (800, 30, 1, 3)],
    )
    result = contraction_experiment(named, sizes, signals=[1.0], replicates=5, workers=1)
    outcomes = result.summary["outcomes"]["outcome"].tolist()
    assert outcomes == ["undecided", *["inconsistent"] * 3]  # as neither M nor s is varied


def test_a_loss_of_order_n_does_not_pass_where_n_keeps_step_with_the_rate():
    sizes = [(round(60 * math.log(M)), M, 1, 1) for M in (6, 60)]
    verdict = contraction_experiment(estimators.padded, sizes, replicates=5, workers=1).verdict
    assert verdict.outcome == "undecided" and "cannot tell the rate from n" in str(verdict)


def test_the_default_grid_varies_each_size_alone_and_can_decide():
    result = contraction_experiment(estimators.nothing, replicates=1, signals=[2e4], workers=1)
    assert result.summary["exponents"]["along"].tolist() == ["n", "M", "s"]
    assert "cannot tell" not in str(result.verdict)
