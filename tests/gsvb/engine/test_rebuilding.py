"""A large model is rebuilt by BLAS, and a small one column by column. The chain is the same."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gsvb._engine.chain import chain, swept
from tests.support.small_data import FAMILIES, small_data


def answers(family, **options):
    fit = small_data(family).fit(**options)
    return np.concatenate([fit.pip, fit.mean, fit.sample(50, 0).ravel()])


@pytest.mark.parametrize("options", [{}, {"intercept": False}, {"bilevel": True}], ids=str)
@pytest.mark.parametrize("family", FAMILIES)
def test_both_ways_give_the_same_draws(family, options, monkeypatch):
    begun = []

    def recorded(*arguments):
        begun.append(swept.begin_rebuilding(*arguments))
        return begun[-1]

    monkeypatch.setattr(chain, "begin_rebuilding", recorded)
    in_turn = answers(family, **options)
    assert not begun
    monkeypatch.setattr(chain, "_WORTH_BLAS", 0)
    assert_allclose(answers(family, **options), in_turn, atol=1e-6)
    assert begun and all(begun)


def test_a_failed_factorisation_leaves_the_work_to_the_kernel(monkeypatch):
    in_turn = answers("gaussian")

    class Failing:
        @staticmethod
        def dpotrf(matrix, **options):
            return matrix, 1

    monkeypatch.setattr(chain, "_WORTH_BLAS", 0)
    monkeypatch.setattr(swept, "lapack", Failing)
    assert_allclose(answers("gaussian"), in_turn, atol=1e-12)
