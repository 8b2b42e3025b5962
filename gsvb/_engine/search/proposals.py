"""The climber: dropping, adding and swapping groups, and adding pairs, to leave a local optimum.

A coordinate update judges a group with all the others held fixed, so it overrates an included
group that others could stand in for, and underrates an excluded one. A scan, in which the included
means adjust, predicts what each move gains. The promising moves are then tried on the objective.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from gsvb._engine.ascent.columns import Columns
from gsvb._engine.ascent.newton import MOST_COLUMNS
from gsvb._engine.ascent.state import State
from gsvb._engine.ascent.sweeps import (
    MARGIN,
    Run,
    Schedule,
    ascend,
    best_of,
    move_together,
    polish,
    sweep,
)
from gsvb._engine.scan.moves import Quadratic, Scan
from gsvb._engine.search.pairs import Twins, best_pairs
from gsvb._numerics.types import IntArray

TRIES = 4  # proposals of each kind that may fail before the climber gives up on a scan
_HOPELESS = -4.0  # a predicted gain, in nats, below which a move is not tried
_WIDE = 3.0  # times the scale of the narrowest slab; one that is less wide hides little
_IN_VIEW = 300  # columns outside the model, whose pairs cost about as much as a few sweeps


@dataclass(frozen=True, order=True)
class _Move:
    gain: float
    drop: tuple[int, ...] = ()
    add: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False)
class LocalOptimum(Run):
    """A run that no proposal improves, with the scan of all the groups that showed so."""

    scan: Scan


def climb(run: Run, schedule: Schedule, twins: Twins) -> Run:
    """Improve a converged run, to a `LocalOptimum` unless sweeps run out or the model is huge.

    Between scans of all the groups, only the most promising stay in view.
    """
    while len(run.trace) < schedule.max_iter and (model := _expand(run.state)):
        whole = scan = model.scan(np.arange(model.problem.n_groups))
        in_view, state = _in_view(model, scan, twins), run.state
        while better := _improve(state, model, scan, in_view, schedule.rough):
            state, model = better, _expand(better)
            if model is None:
                break
            in_view = np.union1d(in_view, scan.leaving)
            scan = model.scan(in_view)
        if state is run.state:
            return LocalOptimum(run.state, run.trace, run.converged, whole)
        run = ascend(state, schedule, eager=True, trace=run.trace)
    return run


def try_narrow_slab(run: Run, schedule: Schedule) -> Run:
    """A slab that has followed some large groups can hide small ones, so try the narrowest."""
    state, hidden = run.state, run.state.slabs.inclusion <= 0.5
    if state.problem.prior.lam != "auto" or state.lam * _WIDE > state.rate_limit:
        return run
    trial = state.clone()
    trial.set_rate(state.rate_limit)
    trial.update_groups(np.flatnonzero(hidden), 0.5)
    if not (trial.slabs.inclusion[hidden] > 0.5).any():
        return run
    return best_of([run, ascend(trial, schedule, eager=True)])


def _expand(state: State) -> Quadratic | None:
    """The selected model, unless it is too large for dense matrices."""
    problem, slabs, selected = state.problem, state.slabs, state.selected
    if problem.sizes[selected].sum() > MOST_COLUMNS:
        return None
    columns, laws = Columns(problem, selected), state.prior.laws
    precision = columns.prior_precision(laws, slabs.moment[selected])
    mean = np.append(state.centred_intercept, slabs.mean[columns.indices])
    return Quadratic(columns, laws, precision, mean, state.derivatives(), state.family)


def _in_view(model: Quadratic, scan: Scan, twins: Twins) -> IntArray:
    """The groups with the best entries, and the twins whose difference matters most."""
    sizes, chosen = model.problem.sizes, []
    for groups in (np.argsort(-scan.entries, kind="stable"), twins.likeliest(model.slope)):
        groups = groups[np.isfinite(scan.entries[groups])]
        count = np.count_nonzero(sizes[groups].cumsum() <= _IN_VIEW / 2)
        chosen.append(groups[: max(int(count), TRIES)])
    return np.union1d(*chosen)


def _improve(
    state: State, model: Quadratic, scan: Scan, in_view: IntArray, rough: Schedule
) -> State | None:
    """Keep each single move that gains; or if none does, each pair that does."""
    for moves in (_singles(state, scan), _pairs(model, in_view)):
        best, objective, failures = state, state.objective(), 0
        touched: set[int] = set()
        for move in sorted(moves, reverse=True):
            if move.gain < _HOPELESS or failures == TRIES:
                break
            if touched.isdisjoint(move.drop + move.add):
                trial = _try(best, move, rough)
                if (reached := trial.objective()) > objective + MARGIN:
                    best, objective = trial, reached
                    touched.update(move.drop + move.add)
                else:
                    failures += 1
        if best is not state:
            return best
    return None


def _singles(state: State, scan: Scan) -> Iterator[_Move]:
    scan = scan.in_mean_field(state.slabs.log_det)
    leaving, inclusion = scan.leaving.tolist(), state.slabs.inclusion
    for place in np.flatnonzero(scan.drops > _HOPELESS):
        yield _Move(scan.drops[place], drop=(leaving[place],))
    for place in np.flatnonzero((scan.additions > _HOPELESS) & (inclusion[scan.candidates] < 0.5)):
        yield _Move(scan.additions[place], add=(int(scan.candidates[place]),))
    for place in np.flatnonzero((scan.entries > _HOPELESS) & (scan.replaced >= 0)):
        drop, add = leaving[scan.replaced[place]], int(scan.candidates[place])
        yield _Move(scan.entries[place], (drop,), (add,))


def _pairs(model: Quadratic, in_view: IntArray) -> Iterator[_Move]:
    outside = np.setdiff1d(in_view, model.columns.groups)
    if len(outside) > 1:
        partners, gains = best_pairs(model, outside)
        for place in np.flatnonzero(gains > _HOPELESS):
            yield _Move(gains[place], add=(int(outside[place]), int(partners[place])))


def _try(state: State, move: _Move, rough: Schedule) -> State:
    """Converge with the new selection held in, and then with it let go."""
    trial, held = state.clone(), state.slabs.inclusion > 0.5
    held[list(move.drop)], held[list(move.add)] = False, True
    trial.exclude(np.array(move.drop, np.int64))
    trial.prior = trial.prior._replace(always_in=held)
    sweep(trial, np.array(move.add, np.int64), np.inf, rough.tol)
    move_together(trial, rough.tol)
    polish(trial, rough, rough.tol)
    trial.prior = trial.prior._replace(always_in=state.prior.always_in)
    polish(trial, rough, rough.tol)
    return trial
