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
from gsvb._engine.learning import learn_share, set_large_groups_aside
from gsvb._engine.moves import neighbours
from gsvb._engine.nearby.evidence import Model
from gsvb._engine.nearby.peak import find_peak
from gsvb._engine.starts import PAPER_PENALTY, included_start, lasso_start, paper_start
from gsvb._engine.state import Start, State
from gsvb._model.problem import Problem

# A rival must win by this many nats. Runs that reach one optimum tie, and the first is kept,
# so that rounding never decides the result.
_MARGIN = 0.01
_MOST_MOVES = 50
_MOST_RESTARTS = 5
_DENSE_PENALTY = 0.01
_ANNEALED_NOISE = np.geomspace(1e-3, 3e-2, 12)  # shares of the variance of y


def search(problem: Problem, diagonal: bool, schedule: Schedule) -> Run:
    """The best run that can be found, with whatever the prior leaves open learned."""
    best = _improve(_best_start(problem, diagonal, schedule), schedule)
    if (apart := set_large_groups_aside(best, schedule)) is not best:
        best = _improve(apart, schedule)
    if problem.learns_share and (shared := learn_share(best, schedule)) is not best:
        # A prior that expects more groups may favour an optimum that is far from the first.
        rival = learn_share(_best_start(shared.state.problem, diagonal, schedule), schedule, 0.0)
        best = _improve(rival if _beats(rival, shared) else shared, schedule)
        best = learn_share(best, schedule, 0.0)
    return best


def with_fixed_rate(problem: Problem) -> Problem:
    """Replace each "auto" in the prior, and a dispersion, by what `gsvb.fit` learns by default."""
    if problem.prior.lam != "auto" and not problem.learns_share and not problem.family.dispersion:
        return problem
    run = search(problem, False, Schedule())
    if not run.converged:
        warn_of_early_stop(problem, len(run.trace))
    family = problem.family.with_dispersion(run.state.dispersion)
    return replace(
        run.state.problem.with_prior(lam=run.state.lam), learns_share=False, family=family
    )


def _beats(run: Run, best: Run) -> bool:
    return run.trace[-1] > best.trace[-1] + _MARGIN


def _best_start(problem: Problem, diagonal: bool, schedule: Schedule) -> Run:
    """The best of the paper's start and a few others, improved by moves between models."""
    lasso = lasso_start(problem, PAPER_PENALTY)
    best = first = ascend(begin(problem, paper_start(problem, lasso), diagonal), schedule)
    for state in _rivals(problem, diagonal, lasso, schedule.rough):
        run = ascend(state, schedule.rough, eager=True)
        if _beats(run, best):
            best = run
    best = _move(best, schedule.rough)
    return best if best is first else ascend(best.state, schedule, eager=True, trace=best.trace)


def _move(best: Run, rough: Schedule) -> Run:
    for _ in range(_MOST_MOVES):
        if len(best.trace) >= rough.max_iter:
            break
        target = best.trace[-1] + _MARGIN
        better = next((s for s in neighbours(best.state, rough) if s.objective() > target), None)
        if better is None:
            break
        best = ascend(better, rough, eager=True, trace=best.trace)
    return best


def _improve(best: Run, schedule: Schedule) -> Run:
    """Start again from the most probable model nearby, which may be several moves away."""
    for _ in range(_MOST_RESTARTS):
        state = best.state
        peak = find_peak(state.solution())
        selected = set(np.flatnonzero(state.slabs.inclusion > 0.5).tolist())
        models = [m for m in (peak.model, peak.leap) if m and m.groups != selected] if peak else []
        states = (begin(state.problem, _start_at(model), state.diagonal) for model in models)
        runs = (ascend(each, schedule.rough, eager=True) for each in states)
        if (run := next((each for each in runs if _beats(each, best)), None)) is None:
            return replace(best, peak=peak)
        run = _move(run, schedule.rough)
        best = ascend(run.state, schedule, eager=True, trace=run.trace)
    return best


def _start_at(model: Model) -> Start:
    columns, fitted = model.quadratic.columns, model.quadratic.mean
    problem = columns.problem
    mean = np.zeros(len(problem.design.centre))
    mean[columns.indices] = fitted[1:]
    predictor = problem.offset + columns.multiply(fitted)
    return included_start(problem, LassoFit(mean, float(fitted[0]), predictor))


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
