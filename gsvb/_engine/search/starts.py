"""The paper's three starts, and a start at given means."""

from typing import Any

import numpy as np

from gsvb._engine.ascent.families import STATES
from gsvb._engine.ascent.state import Start
from gsvb._engine.search.lasso import LassoFit, group_lasso, largest_penalties
from gsvb._inputs.checks import check_choice, check_vector
from gsvb._model.problem import Problem
from gsvb._numerics.design import group_norms, multiply
from gsvb._numerics.types import FloatArray

NAMED_STARTS = ["group_lasso", "ridge", "random"]
PAPER_PENALTY = 0.05  # as a share of the least penalty that excludes every group
_RIDGE = 0.1  # of a typical column's curvature: the paper asks only for a small penalty


def make_start(problem: Problem, init: Any, rng: np.random.Generator) -> Start:
    """The start that `init` names or holds."""
    if not isinstance(init, str):
        given = check_vector("init", init, problem.encoding.n_columns, per="column")
        given = problem.latent.shared_out(given) if problem.latent else given
        return included_start(problem, _at(problem, problem.standardization.to_fitted @ given))
    check_choice("init", init, NAMED_STARTS)
    if init == "group_lasso":
        fit = lasso_start(problem, PAPER_PENALTY)
    elif init == "ridge":
        ridge = _RIDGE * problem.typical_curvature
        fit = group_lasso(problem, np.zeros(problem.n_groups), ridge=ridge, tol=0.01)
    else:
        fit = _at(problem, rng.normal(0, 0.5, len(problem.design.centre)))
    return paper_start(problem, fit)


def paper_start(problem: Problem, fit: LassoFit) -> Start:
    """The paper's start at some means: each group has inclusion one half."""
    # The paper starts at a' = b', which is unit noise. For a standardised response that would
    # mean no signal at all, so there the start's residual is used.
    noise = min(problem.residual_variance(fit.predictor), 1.0) if problem.standardized else 1.0
    inclusion = np.where(problem.always_in, 1.0, 0.5)
    start = Start(fit.coefficients, inclusion, fit.centred_intercept, noise)
    return STATES[type(problem.family)].safe_start(problem, start)


def included_start(problem: Problem, fit: LassoFit) -> Start:
    """A start that includes just the groups with non-zero coefficients."""
    included = (group_norms(problem.design, fit.coefficients) > 0) | problem.always_in
    noise = problem.residual_variance(fit.predictor)
    start = Start(fit.coefficients, included.astype(float), fit.centred_intercept, noise)
    return STATES[type(problem.family)].safe_start(problem, start)


def lasso_start(problem: Problem, share: float, warm: LassoFit | None = None) -> LassoFit:
    """A rough group lasso at a share of the least penalty that excludes every group."""
    penalties = share * largest_penalties(problem) * np.where(problem.always_in, 1e-3, 1)
    # With nothing to explain, the largest penalty is rounding error, and no penalty at all.
    penalties = np.maximum(penalties, 1e-8 * np.sqrt(problem.typical_curvature))
    return group_lasso(problem, penalties, start=warm, tol=0.2, max_iter=20)


def _at(problem: Problem, mean: FloatArray) -> LassoFit:
    """Given means, with an intercept to suit them."""
    predictor, centred_intercept = problem.offset + multiply(problem.design, mean), 0.0
    if problem.has_intercept:
        centred_intercept = problem.family.null_intercept(problem.y, problem.weights, predictor)
    return LassoFit(mean, centred_intercept, predictor + centred_intercept)
