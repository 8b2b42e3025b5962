"""Looking for a better optimum than one start finds."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gsvb._engine.ascent import (
    Run,
    Schedule,
    ascend,
    begin,
    sweep,
    visiting_order,
    warn_of_early_stop,
)
from gsvb._engine.lasso import LassoFit, null_fit
from gsvb._engine.moves import neighbours
from gsvb._engine.starts import PAPER_PENALTY, included_start, lasso_start, paper_start
from gsvb._engine.state import State
from gsvb._model.problem import Problem

_ROUGH = 0.03  # the tolerance at which rival optima are compared
# A rival must win by this many nats. Runs that reach one optimum tie, and the first is kept,
# so that rounding never decides the result.
_MARGIN = 0.01
_MOST_MOVES = 50
_DENSE_PENALTY = 0.01
_ANNEALED_NOISE = np.geomspace(1e-3, 3e-2, 12)  # shares of the variance of y


def search(problem: Problem, diagonal: bool, schedule: Schedule) -> Run:
    """The best of the paper's start and a few others, improved by moves between models."""
    lasso = lasso_start(problem, PAPER_PENALTY)
    best = first = ascend(begin(problem, paper_start(problem, lasso), diagonal), schedule)
    rough = replace(schedule, tol=max(schedule.tol, _ROUGH))
    for state in _rivals(problem, diagonal, lasso, rough):
        run = ascend(state, rough, eager=True)
        if run.trace[-1] > best.trace[-1] + _MARGIN:
            best = run
    for _ in range(_MOST_MOVES):
        if len(best.trace) >= schedule.max_iter:
            break
        target = best.trace[-1] + _MARGIN
        better = next((s for s in neighbours(best.state, rough) if s.objective() > target), None)
        if better is None:
            break
        best = ascend(better, rough, eager=True, trace=best.trace)
    return best if best is first else ascend(best.state, schedule, eager=True, trace=best.trace)


def with_fixed_rate(problem: Problem) -> Problem:
    """Replace ``lam="auto"`` by the value that `gsvb.fit` learns by default."""
    if problem.prior.lam != "auto":
        return problem
    run = search(problem, False, Schedule())
    if not run.converged:
        warn_of_early_stop(problem, len(run.trace))
    return replace(problem, prior=replace(problem.prior, lam=run.state.lam))


def _rivals(problem: Problem, diagonal: bool, lasso: LassoFit, rough: Schedule) -> Iterator[State]:
    """Starts from no groups, and from a denser group lasso with all its groups included."""
    yield begin(problem, included_start(problem, null_fit(problem)), diagonal)
    dense = included_start(problem, lasso_start(problem, _DENSE_PENALTY, lasso))
    yield begin(problem, dense, diagonal)
    if problem.family.has_noise:
        yield _anneal(begin(problem, dense, diagonal), rough)


def _anneal(state: State, rough: Schedule) -> State:
    """Sweep with the noise variance held low, raising it by degrees.

    Left free, the noise absorbs whatever signal is not yet explained, which then looks too
    weak to include. Held low, it keeps many groups in while the true ones grow.
    """
    problem = state.problem
    for share in _ANNEALED_NOISE:
        state.noise_variance = share * problem.null_variance
        sweep(state, visiting_order(state, rough), np.inf, rough.tol)
    state.noise_variance = problem.noise_variance or state.noise_variance
    return state
