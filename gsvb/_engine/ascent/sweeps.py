"""Coordinate ascent: full sweeps, with cheap passes over the included groups between them."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np

from gsvb._engine.ascent.columns import Columns
from gsvb._engine.ascent.families import STATES
from gsvb._engine.ascent.hyperparameters import (
    relax_rate_limit,
    set_rate_limit,
    update_odds,
    update_rate,
)
from gsvb._engine.ascent.newton import MOST_COLUMNS, Precision, damped
from gsvb._engine.ascent.state import Start, State
from gsvb._inputs.checks import ConvergenceWarning
from gsvb._inputs.wording import warn
from gsvb._model.problem import Problem
from gsvb._numerics.design import group_norms
from gsvb._numerics.types import BoolArray, IntArray

# A rival must win by this many nats. Runs that reach one optimum tie, and the first is kept,
# so that rounding never decides the result.
MARGIN = 0.01
_ROUGH = 0.03  # the tolerance at which rival optima are compared
_SETTLED = 0.03  # the selection has settled once no inclusion probability changes by this much
_PATIENCE = 8  # sweeps after which that is enough, even if the means are still moving
_MOST_PASSES = 60  # between full sweeps, so that the excluded groups get their turn
_LONGEST_STEP = 50  # on the link scale, so that a Newton step cannot overflow a rate
_COLUMNS_PER_PASS = 50  # a Newton step on this many columns costs about as much as a pass


@dataclass(frozen=True)
class Schedule:
    """How to run the ascent. `report` is called with the objective after each iteration.

    Sweeps skip the groups outside a `working` set, which must be excluded. Groups whose inclusion
    probability is below `faint` wait for the next full sweep.
    """

    order: str = "magnitude"
    tol: float = 1e-3
    max_iter: int = 1000
    rng: np.random.Generator = field(default_factory=np.random.default_rng)
    report: Callable[[float], None] = lambda objective: None
    working: BoolArray | None = None
    faint: float = 1e-3

    @property
    def rough(self) -> "Schedule":
        """For comparing optima. Under a generous prior most groups pass the usual `faint`."""
        return replace(self, tol=max(self.tol, _ROUGH), faint=_ROUGH / 3)


@dataclass(frozen=True, eq=False)
class Run:
    state: State
    trace: list[float]
    converged: bool

    def beats(self, other: "Run") -> bool:
        return self.trace[-1] > other.trace[-1] + MARGIN


def best_of(runs: Iterable[Run]) -> Run:
    """The first that no later one beats."""
    return reduce(lambda best, run: run if run.beats(best) else best, runs)


def begin(problem: Problem, start: Start, diagonal: bool) -> State:
    """The state at a start."""
    state = STATES[type(problem.family)](problem, start, diagonal)
    set_rate_limit(state, problem.noise_variance or problem.null_variance)
    update_rate(state)
    return state


def ascend(
    state: State, schedule: Schedule, eager: bool = False, trace: Sequence[float] = ()
) -> Run:
    """Iterate until a sweep over all the groups moves nothing by more than the tolerance.

    Excluded groups are skipped only once the full sweeps have stopped changing the selection,
    so that the ascent ends where the paper's algorithm does. An `eager` one does not wait.
    The run continues `trace`, if one is given.
    """
    trace, change, progress = list(trace), math.inf, math.inf
    while len(trace) < schedule.max_iter and change >= schedule.tol:
        change, flip = sweep(state, visiting_order(state, schedule), progress, schedule.tol)
        settled = flip < _SETTLED and (change < 1 or len(trace) >= _PATIENCE)
        if settled:
            change = max(change, relax_rate_limit(state), update_odds(state, 10 * schedule.tol))
        progress = change
        if change >= schedule.tol and (eager or settled):
            progress = max(schedule.tol, flip) / 10
            polish(state, schedule, progress)
        trace.append(state.objective())
        schedule.report(trace[-1])
    return Run(state, trace, change < schedule.tol)


def warn_of_early_stop(problem: Problem, iterations: int) -> None:
    advice = "" if problem.standardized else ", or use standardize=True"
    message = f"The fit did not converge in max_iter={iterations} iterations. Raise max_iter or tol"
    warn(f"{message}{advice}.", ConvergenceWarning)


def sweep(state: State, order: IntArray, previous: float, tol: float) -> tuple[float, float]:
    """Update some groups and then everything else, after a sweep that moved `previous`.

    Returns the largest move of any parameter, and the largest of an inclusion probability.
    """
    accuracy = min(max(previous, 30 * tol), 0.5)
    move, flip = state.update_groups(order, accuracy) if len(order) else (0.0, 0.0)
    return max(move, flip, state.update_rest(), update_rate(state)), flip


def polish(state: State, schedule: Schedule, tol: float) -> None:
    """Converge on the groups that are not clearly excluded."""
    order = visiting_order(state, schedule)
    previous, waited = math.inf, 0
    for left in reversed(range(_MOST_PASSES)):
        active = state.slabs.inclusion[order] > schedule.faint
        order = order[active | state.prior.always_in[order]]
        change, _ = sweep(state, order, previous, tol)
        # The last act is always a sweep, which leaves the objective exact.
        if change < tol or not left:
            return
        waited += _COLUMNS_PER_PASS
        if change > max(0.3 * previous, 3 * tol) and waited >= state.problem.sizes[order].sum():
            move_together(state, tol)
            change, waited = math.inf, 0
        previous = change


def visiting_order(state: State, schedule: Schedule) -> IntArray:
    """All the groups, or those of the working set, in the order of the next sweep."""
    problem, working = state.problem, schedule.working
    if schedule.order == "magnitude":
        order = problem.ranking if working is None else problem.ranking[working[problem.ranking]]
        norms = group_norms(problem.design, state.slabs.mean)[order]
        return order[np.argsort(-norms, kind="stable")]
    order = np.arange(problem.n_groups) if working is None else np.flatnonzero(working)
    return order if schedule.order == "sequential" else order[schedule.rng.permutation(len(order))]


def move_together(state: State, tol: float) -> None:
    """Move the intercept and the means of the surely included groups together, if that helps.

    Coordinate steps crawl where groups are correlated or a bound is loose. For a group that
    is surely included, a change of mean is a shift of the predictor, so the rows' own
    derivatives give a Newton step.
    """
    problem, slabs = state.problem, state.slabs
    groups = np.flatnonzero(slabs.inclusion >= 1 - tol / 10)
    if not 0 < problem.sizes[groups].sum() <= MOST_COLUMNS:
        return
    columns = Columns(problem, groups)
    slope, curvature = state.derivatives()
    precision = columns.prior_precision(state.prior.laws, slabs.moment[groups])
    position = np.concatenate([[state.centred_intercept], slabs.mean[columns.indices]])
    step = Precision(columns.gram(curvature), precision).step(columns, position, slope)
    if not problem.family.has_noise:
        step /= max(1, np.abs(columns.multiply(step)).max() / _LONGEST_STEP)

    before, taken = state.objective(), 0.0

    def objective_at(share: float) -> float:
        nonlocal taken
        state.shift_means(groups, (share - taken) * step[1:], (share - taken) * step[0])
        taken = share
        return state.objective()

    # Sweeps follow in any case, so after two tries the step is taken back.
    damped(objective_at, lambda objective: objective > before, (1.0, 0.25, 0.0))
