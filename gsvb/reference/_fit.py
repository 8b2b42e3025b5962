"""The paper's algorithm, from the arguments to a `Posterior`."""

from typing import Any

import numpy as np

from gsvb._engine.ascent.state import Solution
from gsvb._engine.steps import Optimum, average, diagnose
from gsvb._inputs.checks import check_choice, check_count, check_positive, check_seed
from gsvb._model.prior import Prior
from gsvb._model.problem import Problem
from gsvb._numerics.types import IntArray, Seed
from gsvb._results.assemble import assemble
from gsvb._results.posterior import Posterior
from gsvb.reference._ascent import Approximation, objective, sweep
from gsvb.reference._likelihoods import Gaussian
from gsvb.reference._start import PAPER_PRIOR, first_approximation, make_problem


def fit(
    X: Any,
    y: Any,
    groups: Any,
    *,
    family: str = "gaussian",
    covariance: str = "block",
    prior: Prior = PAPER_PRIOR,
    noise_variance: float | None = None,
    init: Any = "group_lasso",
    order: str = "magnitude",
    tol: float = 1e-3,
    max_iter: int = 1000,
    random_state: Seed = None,
) -> Posterior:
    """Fit the paper's model by the paper's algorithm, with no intercept and no standardisation.

    This version is for reading and for checking. It is far slower than `gsvb.fit`, and has no
    guard against groups so collinear that their covariance is numerically singular.

    Parameters
    ----------
    X, y, groups, family, covariance, noise_variance, order, max_iter, random_state
        As in `gsvb.fit`. A sparse X is made dense.
    prior : Prior
        Its ``lam`` must be a number.
    init : {"group_lasso", "ridge", "random"}, array of shape (p,) or Posterior
        As in `gsvb.fit`; or an earlier fit, whose parameters are the start.
    tol : float
        The fit stops when the absolute changes that a sweep makes to all the inclusion
        probabilities, means and covariances add up to less than this.

    Returns
    -------
    Posterior

    Warns
    -----
    ConvergenceWarning
        If `max_iter` is reached.
    """
    check_choice("order", order, ["magnitude", "sequential", "random"])
    tol, max_iter = check_positive("tol", tol), check_count("max_iter", max_iter)
    problem = make_problem(X, y, groups, family, prior, noise_variance)
    rng = check_seed(random_state)
    q = first_approximation(problem, covariance, init, rng)
    trace: list[float] = []
    change = np.inf
    while change >= tol and len(trace) < max_iter:
        before, q = q, sweep(q, _visiting_order(q, order, problem.ranking, rng))
        change = _total_change(before, q)
        trace.append(objective(q))
    optimum = Optimum(_solution(q, problem), trace, change < tol)
    averaged = average(optimum, tol)
    return assemble(optimum, averaged, diagnose(optimum, averaged))


def _visiting_order(
    q: Approximation, order: str, ranking: IntArray, rng: np.random.Generator
) -> list[int]:
    if order == "sequential":
        return list(range(len(q.factors)))
    if order == "random":
        return list(rng.permutation(len(q.factors)))
    # Ties, as among the zeros of a group lasso, keep the order of the ranking.
    return sorted(ranking, key=lambda k: -float(np.linalg.norm(q.factors[k].mean)))


def _total_change(before: Approximation, after: Approximation) -> float:
    return sum(
        abs(new.inclusion - old.inclusion)
        + np.abs(new.mean - old.mean).sum()
        + np.abs(new.covariance - old.covariance).sum()
        for old, new in zip(before.factors, after.factors, strict=True)
    )


def _solution(q: Approximation, problem: Problem) -> Solution:
    return Solution(
        problem,
        problem.family,
        q.diagonal,
        lam=float(q.prior.lam),
        inclusion=np.array([factor.inclusion for factor in q.factors]),
        mean=np.array([entry for factor in q.factors for entry in factor.mean]),
        covariance=np.array([entry for factor in q.factors for entry in factor.covariance.flat]),
        noise_variance=q.likelihood.variance if isinstance(q.likelihood, Gaussian) else 1.0,
    )
