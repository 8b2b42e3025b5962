"""Whether Poisson counts, or successes out of trials, vary more than their family allows.

The residuals alone cannot tell. A fit selects false groups until they look right, and true groups
that it has missed inflate them. So the fit is expanded into a weighted linear regression, whose
noise variance phi is 1 if the family is right, and two accounts of the data are compared:
phi is 1, or it is larger. Each may keep as many of the selected groups as it finds worthwhile,
from the strongest down, and both get the likeliest of the excluded groups for nothing.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from gsvb._engine.ascent.columns import Columns
from gsvb._engine.ascent.newton import MOST_COLUMNS
from gsvb._engine.ascent.state import Solution
from gsvb._model.problem import Problem
from gsvb._numerics.design import correlate, multiply_groups
from gsvb._numerics.types import FloatArray, IntArray

_HARMLESS = 1.2  # a smaller phi hardly changes which groups are selected
_DECISIVE = 4.0  # nats, which chance gives a larger phi about once in 400 times
_MODEST = 2.0  # a phi that many missed groups could account for
_SPARE = 8  # excluded groups that may be true
_RARE = 4.0  # rows' worth of doubt, since a few rare counts are far from normal
_RIDGE = 1e-9  # above rounding, so that a repeated column adds no degree of freedom


class _Residuals(NamedTuple):
    variance: float  # over the family's
    rows: float  # how many bear on it, counted with their weights
    trust: float  # the share of those that are independent


def overdispersion(solution: Solution) -> float | None:
    """The counts' variance over the family's, if it is clearly too large."""
    problem = solution.problem
    if not problem.family.fixes_variance and problem.trials is None:
        return None
    chosen = np.flatnonzero(solution.inclusion > 0.5)
    fitted = multiply_groups(problem.design, chosen, np.ones(problem.n_groups), solution.mean)
    fitted += solution.centred_intercept
    _, slope, curvature = problem.family.log_likelihood(problem.y, problem.offset + fitted)
    if (residuals := _residuals(problem, slope, curvature)) is None:
        return None
    slope, curvature = problem.weights * slope, problem.weights * np.maximum(curvature, 1e-12)

    tested = chosen[~problem.always_in[chosen]]
    free = np.append(np.flatnonzero(problem.always_in), _spare(problem, chosen, slope, residuals))
    columns = Columns(problem, np.append(free, tested))
    if len(columns.prior_mean) > MOST_COLUMNS:
        return None
    # With large counts the sums of squares are huge, so none is taken from another.
    fitted -= problem.has_intercept * (curvature @ fitted) / curvature.sum()
    gains, ranks = _nested_fits(columns, len(free), slope + curvature * fitted, curvature)
    least = (
        residuals.variance * residuals.rows - _nested_fits(columns, 0, slope, curvature)[0].sum()
    )
    squares = np.maximum(least + np.append(np.cumsum(gains[:0:-1])[::-1], 0), 0)
    rows = residuals.rows - ranks[0]
    if rows < 1:
        return None

    def log_masses(phi: FloatArray) -> FloatArray:
        """With each number of groups, whose slabs and prior odds are the best that could be."""
        kept, m = np.arange(len(gains)), np.maximum(ranks[1:], 1)
        occam = m / 2 * (1 + np.log(np.maximum(gains[1:] / m / phi[:, None], 1)))
        costs = (occam * (kept[1:] <= kept[:, None])).sum(axis=1)
        costs += kept * (1 + np.log(max(problem.n_groups, 1) / np.maximum(kept, 1)))
        return -(rows * np.log(phi) + squares / phi) / 2 - costs

    phi = np.maximum(squares / np.maximum(rows - np.cumsum(ranks) + ranks[0], 1), 1)
    masses = log_masses(phi)
    evidence = residuals.trust * (masses.max() - log_masses(np.ones(len(phi))).max())
    best = float(phi[masses.argmax()])
    # Where excluded groups are many for the rows, more than the spare ones may be true.
    doubt = min((problem.n_groups - len(chosen)) / rows, 1) * min(_MODEST / best, 1) ** 2
    return best if evidence > _DECISIVE * (1 + doubt) and best > _HARMLESS else None


def _residuals(problem: Problem, errors: FloatArray, variances: FloatArray) -> _Residuals | None:
    """Pearson's statistic, less the part of it that is linear in the errors.

    What is left has the same variance however small a count's mean is, and is zero for a single
    trial. Rows of small variance have heavy tails and little to say, so they count for less.
    """
    trials = np.ones(len(errors)) if problem.trials is None else problem.trials
    # A weight below one is taken for an exposure or a precision, and a larger one for repeats.
    repeats = np.maximum(problem.weights / trials, 1)
    scale = problem.weights / repeats
    skew = 1.0 if problem.trials is None else 1 - 2 * (problem.y - errors)
    errors, variances = scale * errors, np.maximum(scale * variances, 1e-300)
    shares = variances / (1 + variances) * (1.0 if problem.trials is None else trials > 1)
    if not (squares := repeats @ shares**2) > 0:
        return None
    total, excess = repeats @ shares, (errors**2 - skew * errors) / variances - 1
    trust = squares / (repeats**2 @ shares**2 + _RARE * repeats.mean())
    variance = 1 + (repeats * shares) @ excess / total
    return _Residuals(float(variance), float(total**2 / squares), trust)


def _spare(problem: Problem, chosen: IntArray, slope: FloatArray, left: _Residuals) -> IntArray:
    """The excluded groups that best follow the residuals, with a column for four rows at most."""
    squares = correlate(problem.design, slope) ** 2 / problem.spectra.diagonal
    scores = np.add.reduceat(squares, problem.design.starts[:-1]) / np.sqrt(problem.sizes)
    order = np.argsort(-scores, kind="stable")
    best = order[~np.isin(order, chosen)][:_SPARE]
    return best[np.cumsum(problem.sizes[best]) <= min(left.rows, len(slope)) / 4]


def _nested_fits(
    columns: Columns, n_free: int, working: FloatArray, curvature: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The sums of squares that are explained, and their degrees of freedom.

    First by the intercept and the free groups together, then by each other group, strongest first.
    """
    gram, linear = columns.gram(curvature), columns.correlate(working)
    norms = np.sqrt(np.maximum(np.diag(gram), 1e-300))
    gram, linear = gram / np.outer(norms, norms) + _RIDGE * np.eye(len(norms)), linear / norms
    spans = [np.arange(span.start, span.stop) for span in columns.spans[n_free:]]
    if len(spans) > 1:
        covariance = cho_solve((cholesky(gram, lower=True), True), np.eye(len(gram)))
        mean = covariance @ linear
        spans.sort(key=lambda j: -mean[j] @ np.linalg.solve(covariance[np.ix_(j, j)], mean[j]))
    spans.insert(0, np.arange(len(gram) - sum(map(len, spans))))
    order, firsts = np.concatenate(spans), np.cumsum([0, *map(len, spans[:-1])])
    factor = cholesky(gram[np.ix_(order, order)], lower=True)
    gains = solve_triangular(factor, linear[order], lower=True) ** 2
    independent = np.diag(factor) ** 2 > 1e3 * _RIDGE
    return np.add.reduceat(gains, firsts), np.add.reduceat(independent.astype(float), firsts)
