"""Learning lambda and b0 by maximising the objective, which is empirical Bayes.

The objective stays a lower bound on the evidence of the model with the prior that was chosen.

On pure noise the best lambda is infinite: the slab shrinks onto the spike, and inclusion stops
meaning anything. So lambda is limited to slabs that the data could tell from the spike.
"""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from gsvb._engine.ascent.state import State
from gsvb._model.prior import greatest_rate
from gsvb._model.unions import group_inclusion

_MOST_STEPS = 100  # two or three are usual


def update_rate(state: State) -> float:
    """Optimise lambda if the prior leaves it open, and return the change in its log.

    The objective is concave in log lambda and the limit never falls, so this is an ascent step.
    Each Newton step is in lambda^2 or in its inverse, whichever cannot overshoot.
    """
    problem, slabs, before = state.problem, state.slabs, state.lam
    if problem.prior.lam != "auto":
        return 0.0
    groups = np.flatnonzero((slabs.inclusion > 0) & np.isnan(problem.own_rates))
    laws, inclusion = state.prior.laws.among(groups), slabs.inclusion[groups]
    weights, columns, lam = 2 * inclusion * laws.powers, inclusion @ laws.sizes, before
    for _ in range(_MOST_STEPS if len(groups) else 0):
        ratios = (lam / before) ** 2 * slabs.moment[groups] / laws.spreads
        terms = weights * ratios / (1 + ratios)
        step = (columns - terms.sum()) / (terms @ (1 / (1 + ratios)))
        lam *= (1 + abs(step)) ** math.copysign(0.5, step)
        if abs(step) < 1e-3 or (step > 0 and lam > state.rate_limit):
            break
    if (lam := float(min(lam, state.rate_limit))) != before:
        state.set_rate(lam)
    return abs(math.log(lam / before))


def set_rate_limit(state: State, noise_variance: float) -> None:
    """Columns and groups are taken at their median size."""
    problem = state.problem
    if problem.prior.lam == "auto" and problem.n_groups:
        information = problem.typical_curvature / noise_variance
        state.rate_limit = greatest_rate(information, problem.typical_size, problem.n_groups)


def relax_rate_limit(state: State) -> float:
    """Raise the limit once for each time that a settled fit has halved the noise variance.

    Whole halvings keep the limit from depending on the path. Returns as `update_rate` does.
    """
    if (noise := state.noise_fall()) is None:
        return 0.0
    (null, fall), before = noise, state.rate_limit
    set_rate_limit(state, null / 2 ** max(math.floor(math.log2(fall)), 0))
    state.rate_limit = max(state.rate_limit, before)
    return update_rate(state) if state.rate_limit > before else 0.0


def update_odds(state: State, least_step: float) -> float:
    """If b0 is open, make the prior expect as many groups as the fit has. Returns as above.

    It expects no fewer than the paper's prior does. Nor does it go beyond even odds, where groups
    would be selected although the data speak against them.
    """
    if not state.problem.learns_b0:
        return 0.0
    problem = state.problem.group_level
    optional, before = ~problem.always_in, math.log(float(problem.prior.b0 or 1.0))
    count = group_inclusion(state.problem, state.slabs.inclusion)[optional].sum()
    odds = problem.log_odds[optional] + before

    def excess(log_b0: float) -> float:
        return float(expit(odds - log_b0).sum() - count)

    high = math.log(max(len(odds), 1))
    low = min(math.log(problem.prior.a0), high)
    best = high if excess(high) >= 0 else low if excess(low) <= 0 else brentq(excess, low, high)
    if abs(best - before) < least_step:
        return 0.0
    state.set_problem(state.problem.with_prior(b0=math.exp(best)))
    return abs(best - before)
