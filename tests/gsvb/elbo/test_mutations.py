"""A slip that is planted in either engine is caught.

Each check passes before the slip, and fails after it.
"""

import numpy as np
import pytest

from gsvb._engine.ascent.families import binomial, gaussian
from gsvb._model import slab
from gsvb.reference import Factor, _factor
from tests.gsvb.elbo import test_agreement as agreement
from tests.gsvb.elbo import test_ascent as ascent
from tests.gsvb.elbo import test_authors_fits as authors
from tests.gsvb.elbo import test_each_bound as bounds
from tests.gsvb.elbo import test_lower_bound as lower
from tests.support.elbo_cases import Model, Setup, both_engines
from theory_checks import check_elbo

# The signal is weak, so that some inclusion probabilities lie well inside (0, 1).
TINY = Setup(seed=0, n=10, sizes=(2, 1), b0=0.5)
SMALL = Setup(seed=0, n=40, sizes=(3, 1, 2, 4), b0=0.5)


def flip_the_sign_of_m_log_2(patch, engine):
    module = _factor if engine == "reference" else slab
    right = module.log_slab_constant
    patch.setattr(module, "log_slab_constant", lambda m: right(m) + 2 * m * np.log(2))


def drop_gamma_times_one_minus_gamma(patch, engine):
    if engine == "reference":
        within = property(lambda f: f.inclusion * np.sum(f.X @ f.covariance * f.X, axis=1))
        patch.setattr(Factor, "row_variance", within)
        return
    # The term sits inside compiled kernels, so it is taken out of what they return.
    moments, squares = binomial.moments, gaussian.GaussianState._squares

    def wrong_moments(design, groups, inclusion, mean, covariance):
        row_mean = moments(design, groups, inclusion, mean, covariance)[0]
        return row_mean, moments(design, groups, inclusion, 0 * mean, covariance)[1]

    def wrong_squares(self):
        design, slabs, groups = self.problem.design, self.slabs, np.arange(self.problem.n_groups)
        between = moments(design, groups, slabs.inclusion, slabs.mean, 0 * slabs.covariance)[1]
        return squares(self) - between.sum()

    patch.setattr(binomial, "moments", wrong_moments)
    patch.setattr(gaussian.GaussianState, "_squares", wrong_squares)


def assert_caught(mutate, engine, test, *arguments):
    body = test.hypothesis.inner_test if hasattr(test, "hypothesis") else test
    body(*arguments)
    with pytest.MonkeyPatch.context() as patch:
        mutate(patch, engine)
        with pytest.raises(AssertionError):
            body(*arguments)


@both_engines
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_the_wrong_sign_is_caught(engine, family):
    model, module = Model(family, "block"), _factor if engine == "reference" else slab
    for check in [
        (bounds.test_the_slab_integrates_to_one, module, 3, 1.0),
        (lower.test_f_is_below_the_elbo_which_is_below_the_evidence, model, TINY),
        (lower.test_so_does_a_fit, engine, model, SMALL),
        (agreement.test_the_reference_cannot_improve_on_a_compiled_fit, model, SMALL),
        (authors.test_every_row_is_reproduced, engine, family, "diagonal"),
    ]:
        assert_caught(flip_the_sign_of_m_log_2, engine, *check)


@both_engines
@pytest.mark.parametrize("family", ["gaussian", "binomial"])  # the Poisson family has no such term
def test_the_dropped_term_is_caught(engine, family):
    model = Model(family, "block")
    for check in [
        (lower.test_so_does_a_fit, engine, model, SMALL),
        (
            ascent.test_every_start_and_order_climbs_to_a_peak,
            engine,
            model,
            SMALL,
            "ridge",
            "random",
        ),
        (agreement.test_the_reference_cannot_improve_on_a_compiled_fit, model, SMALL),
    ]:
        assert_caught(drop_gamma_times_one_minus_gamma, engine, *check)


@both_engines
def test_the_dropped_term_lifts_the_gaussian_f_above_the_elbo(engine):
    """In the binomial family the slack of the logistic bound can hide it from this test."""
    test = lower.test_f_is_below_the_elbo_which_is_below_the_evidence
    assert_caught(drop_gamma_times_one_minus_gamma, engine, test, Model("gaussian", "block"), TINY)


@both_engines
@pytest.mark.parametrize(
    ("mutate", "family"),
    [(flip_the_sign_of_m_log_2, "poisson"), (drop_gamma_times_one_minus_gamma, "binomial")],
)
def test_check_elbo_sees_the_engine_itself(engine, mutate, family, monkeypatch):
    """It passes without the slip in `test_objectives.py`."""
    mutate(monkeypatch, engine)
    report = check_elbo(Model(family, "block").engine(engine).objective, family=family)
    assert "above the true ELBO" in report.counterexample.message
