"""The posterior averaged over models, from a chain that starts at a fit.

The chain keeps to a pool of groups. Each of the others is so unlikely that it is taken as
independent of the rest, with the odds that the scan gives it and the slab of the variational fit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit

from gsvb._engine.ascent.columns import Columns
from gsvb._engine.ascent.joint import Joint
from gsvb._engine.ascent.state import Solution
from gsvb._engine.chain.chain import Chain, Trace
from gsvb._engine.chain.expansion import ExpansionPoint
from gsvb._engine.chain.rounds import Tally
from gsvb._engine.chain.tuning import UNLIKELY, tune
from gsvb._engine.scan.moves import Scan
from gsvb._model.problem import Problem
from gsvb._model.slab import touching_precision
from gsvb._numerics.blocks import normal_deviations
from gsvb._numerics.design import columns_of
from gsvb._numerics.types import BoolArray, FloatArray, IntArray

DRAWS = 2048  # which puts a 95% limit within about a sixteenth of a standard deviation
_BATCHES = 16  # whose scatter gives the Monte Carlo error
_PILOT_DRAWS = 16  # over which a new expansion is averaged
_AIM = 0.03  # the error in any pip, below which a chain is not made longer
_HARMLESS = 0.01  # a squared error in the predictor, summed over the rows, in noise variances
_WORK = 3e7  # multiplications in a first run, which take about as long as a small fit
_MOST_WORK = 3e9  # in a round or a batch, about a second; a round on 1,300 columns needs that
_MOST_REPEATS = 5  # of the choice of a pool
_MOST_DOUBLINGS = 6  # of a run; a heavy-tailed slab mixes slowly where classes are separated
_JUMP_TIME = 30  # rounds, for a few jumps; many are refused
_SCALE_ROUNDS = 256  # for the scale of a random intercept, which is drawn once in each
_DUE = -3.0  # the predicted log odds above which an explanation should have been visited
_MOST_RESTARTS = 4  # at explanations that were not; each takes a third as long as the run


@dataclass(frozen=True, eq=False)
class ModelAverage:
    """An average in fitted units."""

    pip: FloatArray
    mean: FloatArray
    centred_intercept: float
    trace: Trace
    pool: IntArray
    included: BoolArray  # draws by the pool's groups
    effects: FloatArray  # the direction of their coefficients, where they are in
    errors: FloatArray  # the Monte Carlo standard error of each pip
    is_complete: bool  # whether the pool holds all the groups that it should


def average_over_models(
    solution: Solution, joint: Joint, scan: Scan | None, show: Callable[..., None]
) -> ModelAverage | None:
    """None if the model is too large. A `scan` of the fit saves one."""
    point, tuning, rng = first_point(solution, joint), None, _generator(solution.problem)
    for _ in range(_MOST_REPEATS):
        tuning = tune(point, scan, tuning)
        chain = Chain(point, tuning, rng, show=show)
        if not (pilot := _batches(chain, 2, _rounds(chain), _PILOT_DRAWS)):
            return None
        # The pool suits a chain that moves the predictor less than its groups' mere doubt could.
        # Its corrected mean is where it is heading, and its draws are where it has been.
        limit = 2 * np.log(1 / UNLIKELY) * (1 + len(point.members)) * chain.point().noise
        means = pilot[-1].mean, pilot[-1].draws.mean(axis=0)
        ahead, behind = (_distance(point, chain.columns.multiply(mean)) for mean in means)
        is_settled = min(ahead, behind) < limit
        if ahead < limit:
            break
        trace = chain.trace(pilot[-1].draws, pilot[-1].scalars)
        point, scan = chain.point().about(trace.centred_intercepts, trace.coefficients), None
    tallies, rounds = _long_enough(chain)
    if not tallies:
        return None
    errors = np.maximum(_errors(chain, tallies), _errors_by_restarts(chain, tallies, rounds))
    return _gather(solution, chain, tallies, errors, bool(chain.tuning.is_complete and is_settled))


def _distance(point: ExpansionPoint, fitted: FloatArray) -> float:
    """How far X beta is from a point's, as a chi-squared at unit noise.

    A row whose likelihood has levelled off counts for no more than the change in its slope.
    """
    problem, ends = point.problem, (point.row_means, point.offset + fitted)
    before, after = (problem.weights * point.family.log_likelihood(problem.y, x)[1] for x in ends)
    by_slope = (after - before) ** 2 / point.curvature.clip(1e-100)
    return float(np.minimum(point.curvature * (ends[1] - ends[0]) ** 2, by_slope).sum())


def _generator(problem: Problem) -> np.random.Generator:
    """Seeded by the data, too coarsely for rounding or the order of the groups to matter.

    With one seed for all data, a simulation would meet the same Monte Carlo error in every fit.
    """
    return np.random.default_rng(int(200 * np.log1p(problem.scores.max(initial=0.0))))


def first_point(solution: Solution, joint: Joint) -> ExpansionPoint:
    """Where a chain starts from a fit."""
    problem = solution.problem
    columns, laws = Columns(problem, joint.groups), problem.slab_laws(solution.lam)
    coefficients, precisions = np.zeros(len(solution.mean)), np.zeros(problem.n_groups)
    coefficients[columns.indices] = joint.mean[1:]
    moments = columns.group_sums(joint.mean**2 + joint.covariance.diagonal())
    precisions[joint.groups] = touching_precision(laws, joint.groups, moments)
    rows = joint.row_means, joint.row_variances
    _, slope, curvature = joint.family.expected_log_likelihood(problem.y, *rows)
    return ExpansionPoint(
        problem=problem,
        laws=laws,
        centred_intercept=joint.mean[0],
        coefficients=coefficients,
        precisions=precisions,
        noise=joint.noise_variance,
        family=joint.family,
        row_means=joint.row_means,
        slope=problem.weights * slope,
        curvature=problem.weights * curvature,
    )


def _rounds(chain: Chain) -> int:
    """In a first batch: its share of the work, but no more than it has draws."""
    count = _WORK / chain.cost()
    if not chain.expansion.problem.family.has_noise:
        # Each step then reads the rows. They may do so as often as the draws must, or more if the
        # rows are few. Weights count as rows, so that repeating a row changes nothing.
        readings = 2 * DRAWS + _WORK / 30 / chain.expansion.problem.total_weight
        count = min(count, readings / 2 / (2 + chain.places))
    if chain.pool.scale_means.any():
        count = max(count, min(_SCALE_ROUNDS, _MOST_WORK / chain.cost()))
    return int(np.clip(count / _BATCHES, 1, DRAWS // _BATCHES))


def _batches(chain: Chain, count: int, rounds: int, draws: int) -> list[Tally]:
    """None at all if the model grows too large, or rounding ruins it."""
    tallies = []
    for _ in range(count):
        if chain.cost() > _MOST_WORK:
            return []
        tallies.append(chain.advance(rounds, draws))
    return tallies if np.isfinite(tallies[-1].mean).all() else []


def _long_enough(chain: Chain) -> tuple[list[Tally], int]:
    """Double a run until pip is accurate, and the draws agree with it.

    Returns the batches, and the rounds in each.
    """
    rounds, draws = _rounds(chain), DRAWS // _BATCHES
    tallies = _batches(chain, _BATCHES, rounds, draws)
    rivals = expit([each.log_odds for each in chain.tuning.exchanges])
    for _ in range(_MOST_DOUBLINGS if tallies else 0):
        pip, included = np.mean([each.pip for each in tallies], axis=0), _included(chain, tallies)
        gaps = np.abs(included[_balanced(included, pip)].mean(axis=0) - pip)
        # What is in doubt must have had time to change, or the batches would agree by accident.
        waits = np.append(3 * pip * (1 - pip), _JUMP_TIME * rivals * (1 - rivals))
        errors = _errors(chain, tallies), gaps / 2, waits / (rounds * _BATCHES)
        error = np.concatenate(errors).max(initial=0)
        if error <= _AIM or rounds * chain.cost() > _MOST_WORK:
            break
        rounds *= 2
        if not (more := _batches(chain, _BATCHES // 2, rounds, draws)):
            break
        tallies = [*map(_joined, tallies[::2], tallies[1::2]), *more]
    return tallies, rounds


def _joined(first: Tally, second: Tally) -> Tally:
    """Two batches as one, with every other draw."""
    averages = ((one + other) / 2 for one, other in zip(first[:3], second[:3], strict=True))
    draws = (np.vstack(pair)[::2].copy() for pair in zip(first[3:], second[3:], strict=True))
    return Tally(*averages, *draws)


def _included(chain: Chain, tallies: list[Tally]) -> BoolArray:
    """The draws by the pool's groups."""
    return np.vstack([each.draws[:, chain.pool.design.starts[1:-1]] != 0 for each in tallies])


def _errors(chain: Chain, tallies: list[Tally]) -> FloatArray:
    """The batches' standard errors. All the pip of a group that no draw has counts as error."""
    pips, is_drawn = np.array([each.pip for each in tallies]), _included(chain, tallies).any(axis=0)
    errors = pips.std(axis=0, ddof=1) / np.sqrt(_BATCHES)
    return np.where(is_drawn, errors, np.maximum(errors, pips.mean(axis=0)))


def _errors_by_restarts(chain: Chain, tallies: list[Tally], rounds: int) -> FloatArray:
    """Batches cannot show that a chain is stuck, so restart it where it should have been.

    The error of a mean of two runs is half of their difference.
    """
    pip, groups = np.zeros(len(chain.tuning.typical)), chain.tuning.groups
    pip[groups] = np.mean([each.pip for each in tallies], axis=0)
    errors, missed = np.zeros(len(pip)), []
    for each in sorted(chain.tuning.exchanges, key=lambda each: -each.log_odds):
        # The probability of a model is at most that of its agreeing in any one group.
        agreement = np.where(each.laws[1] > 0.5, pip[each.groups], 1 - pip[each.groups])
        if each.log_odds > _DUE and agreement.min() < np.exp(_DUE) / 5:
            missed.append(each)
    for each in missed[:_MOST_RESTARTS]:
        precisions = chain.expansion.precisions.copy()
        precisions[each.groups] = each.precisions * (each.laws[1] > 0.5)
        chain.move_to(chain.expansion.in_model(precisions))
        chain.advance(max(rounds, _JUMP_TIME), 1)
        other = pip.copy()
        other[groups] = chain.advance(rounds * _BATCHES // 4, 1).pip
        errors[each.groups] = np.fmax(errors, np.abs(other - pip) / 2)[each.groups]
    return errors[groups]


def _gather(
    solution: Solution,
    chain: Chain,
    tallies: list[Tally],
    pool_errors: FloatArray,
    is_complete: bool,
) -> ModelAverage:
    problem, columns = solution.problem, chain.columns
    parts = list(zip(*tallies, strict=True))
    (pips, means, entering), (draws, scalars) = map(np.array, parts[:3]), map(np.vstack, parts[3:])
    included = _included(chain, tallies)
    picks = _balanced(included, pips.mean(axis=0))
    outside = chain.tuning.additions.copy()
    outside[columns.groups] = 0.0
    pip, errors = outside.copy(), np.zeros(len(outside))
    pip[columns.groups], errors[columns.groups] = pips.mean(axis=0), pool_errors

    own = _safe_mean(chain, means.mean(axis=0), draws)
    mean = np.repeat(outside, problem.sizes) * solution.mean
    mean[columns.indices] = own[1:]
    effects = np.zeros(len(mean))
    effects[columns.indices] = entering.sum(axis=0)[1:]
    trace, rare = chain.trace(draws[picks], scalars), slab_draws(solution, outside, chain.rng)
    return ModelAverage(
        pip=pip.clip(0, 1),
        mean=mean,
        centred_intercept=(problem.intercept_prior_mean + own[0]) * problem.has_intercept,
        trace=trace._replace(coefficients=trace.coefficients + rare),
        pool=columns.groups,
        included=included[picks],
        effects=effects,
        errors=errors,
        is_complete=is_complete,
    )


def _safe_mean(chain: Chain, mean: FloatArray, draws: FloatArray) -> FloatArray:
    """The chain's mean, pulled back if its predictor is too far from the draws' to be chance.

    It corrects each group at that group's own speed. Where columns are nearly collinear, large
    coefficients that should cancel then no longer do.
    """
    batches = draws.reshape(_BATCHES, -1, len(mean)).mean(axis=1)
    plain = batches.mean(axis=0)
    gaps = np.vstack([mean, batches]) - plain
    distance, *scatter = np.sum(gaps @ chain.pool.gram * gaps, axis=1) / chain.point().noise
    allowed = 4 * sum(scatter) / (_BATCHES * (_BATCHES - 1)) + _HARMLESS
    return mean if distance <= allowed else plain + allowed / distance * (mean - plain)


def _balanced(included: BoolArray, pip: FloatArray) -> IntArray:
    """Which draws to keep, a few twice and a few not at all, so that they agree with `pip`.

    The weights are those of a survey's linear calibration, damped where models are few.
    """
    shares = included.mean(axis=0)
    nearest_half = np.minimum(np.abs(shares - 0.5), np.abs(pip - 0.5))
    doubtful = (nearest_half < (1 - _AIM) / 2) & (shares > 0) & (shares < 1)
    models = np.count_nonzero(np.diff(included, axis=0).any(axis=1)) + 1
    centred = included[:, doubtful] - shares[doubtful]
    covariance = centred.T @ centred / DRAWS + np.eye(doubtful.sum()) * doubtful.sum() / models / 50
    weights = np.maximum(1 + centred @ np.linalg.solve(covariance, (pip - shares)[doubtful]), 0)
    return np.searchsorted(weights.cumsum() / weights.mean(), np.arange(DRAWS) + 0.5)


def slab_draws(solution: Solution, pip: FloatArray, rng: np.random.Generator) -> Any:
    """Draws from the variational slabs, each as often as `pip` says, to within one."""
    problem, design = solution.problem, solution.problem.design
    totals = np.floor(np.cumsum(np.append(0.5, DRAWS * pip[problem.ranking]))).astype(np.int64)
    groups = np.repeat(problem.ranking, np.diff(totals))
    draws = rng.permutation(DRAWS)[np.arange(len(groups)) % DRAWS]
    columns = columns_of(design.starts, groups)
    values = rng.standard_normal(len(columns))
    normal_deviations(solution.covariance, design.starts, design.corners, groups, values)
    places = np.repeat(draws, problem.sizes[groups]), columns
    return sparse.csr_array((solution.mean[columns] + values, places), (DRAWS, len(solution.mean)))
