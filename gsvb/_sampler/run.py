"""One long run of the chain, over all the groups.

The chain works on a pool, so each batch draws a new one. It has the model's groups and the likely
ones, and each other group with some probability q. Given that pool, the posterior is the usual one
with each such group's prior odds divided by q. So the run has the posterior of all the groups.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gsvb._engine.ascent.joint import refit
from gsvb._engine.ascent.sweeps import begin
from gsvb._engine.averaging.average import first_point
from gsvb._engine.chain.chain import Chain, Trace
from gsvb._engine.chain.expansion import ExpansionPoint
from gsvb._engine.chain.tuning import Tuning, pool_order, tune
from gsvb._engine.search.lasso import LassoFit
from gsvb._engine.search.starts import included_start, lasso_start
from gsvb._model.problem import Problem
from gsvb._numerics.design import group_norms

_STAGES = 5  # of the warm-up; the first two tunings are forgotten, as the start is far off
_LARGEST_START = 300  # columns
_FLAT = 0.15  # of the curvature with no groups; a start with less nearly separates the classes
_VISITORS = 200  # columns in a pool, on average, that nothing speaks for
_LIFTED = 0.05  # about the most probability that an unlikely group has, when it is in a pool
_BATCHES = (25, 200)  # the fewest and the most rounds on one pool
_MOST_WORK = 3e9  # multiplications in a batch, so that an interrupt is soon noticed

Report = Callable[[int], None]  # told of each batch's rounds; it raises to stop the run


def scattered_starts(problem: Problem, count: int) -> list[ExpansionPoint]:
    """Models of the group lasso, from too sparse to too full, so that agreement means something.

    One that nearly separates two classes is cut down. Its likelihood is so far from quadratic that
    the chain would be refused nearly every step out of it.
    """
    null = problem.family.log_likelihood(problem.y, problem.offset + problem.intercept_prior_mean)
    points, fit, flat = [], None, _FLAT * problem.weights @ null[2]
    for share in np.geomspace(0.7, 0.05, count):
        fit = lasso_start(problem, share, fit)
        room = min(problem.design.n_rows / 2, _LARGEST_START)
        while (point := _start_within(problem, fit, room)).curvature.sum() < flat and room >= 1:
            room /= 2
        points.append(point)
    return points


def _start_within(problem: Problem, fit: LassoFit, room: float) -> ExpansionPoint:
    """At the fit's largest groups, as many as have `room` columns between them."""
    norms = group_norms(problem.design, fit.coefficients)
    order, kept = np.argsort(-norms, kind="stable"), problem.always_in.copy()
    kept[order] |= np.cumsum(problem.sizes[order]) <= room
    largest = replace(fit, coefficients=fit.coefficients * kept.repeat(problem.sizes))
    solution = begin(problem, included_start(problem, largest), False).solution()
    return first_point(solution, refit(solution, 1e-2))


def run_chain(
    point: ExpansionPoint, warmup: int, draws: int, rng: np.random.Generator, report: Report
) -> Trace:
    """Tune for `warmup` rounds, then keep a draw from each round with the tuning fixed."""
    tuning = tune(point, None, None)
    for stage, rounds in enumerate(np.diff(np.arange(_STAGES + 1) * warmup // _STAGES).tolist()):
        if rounds:
            point, trace = _run(point, tuning, rounds, rng, report)
            late = np.linspace(rounds // 2, rounds - 1, 32).astype(np.int64)
            point = point.about(trace.centred_intercepts[late], trace.coefficients[late])
            tuning = tune(point, None, tuning if stage >= 2 else None)
    return _run(point, tuning, draws, rng, report)[1]


def _run(
    point: ExpansionPoint, tuning: Tuning, rounds: int, rng: np.random.Generator, report: Report
) -> tuple[ExpansionPoint, Trace]:
    problem, width = point.problem, len(point.coefficients)
    invited = np.clip(np.fmax(tuning.prospects / _LIFTED, _VISITORS / max(width, 1)), 0, 1)
    invited[tuning.groups] = 1.0

    def on_a_new_pool() -> Chain:
        groups = pool_order(problem, (rng.random(len(invited)) < invited) | (point.precisions > 0))
        return Chain(point, replace(tuning, groups=groups), rng, -np.log(invited[groups]))

    chain, parts = on_a_new_pool(), []
    # A batch should cost more than its pool's cross-products, which BLAS computes quickly.
    batch = np.clip(len(problem.y) * chain.pool.gram.size / 8 / chain.cost(), *_BATCHES)
    batch = int(np.clip(_MOST_WORK / chain.cost(), 1, batch))
    for done in range(0, rounds, batch):
        if done and invited.min(initial=1) < 1:
            chain = on_a_new_pool()
        count = min(batch, rounds - done)
        parts.append(chain.sample(count))
        point = chain.point()
        report(count)
    return point, Trace.joined(parts)
