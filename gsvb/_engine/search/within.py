"""What the search adds for a bilevel prior: moves of whole groups, and learning the density."""

from dataclasses import replace

import numpy as np

from gsvb._engine.ascent.state import Start, State
from gsvb._engine.ascent.sweeps import Run, Schedule, ascend, begin, best_of
from gsvb._engine.search.first_runs import from_no_groups
from gsvb._engine.search.working import settle
from gsvb._model.problem import Problem
from gsvb._numerics.types import BoolArray

_CLEAR_GAIN = 2.0  # nats, which chance seldom gives to another density
_DENSITIES = (0.15, 0.97)  # a subgroup or two of ten; and nearly always the whole group


def with_whole_groups(
    runs: list[Run], problem: Problem, diagonal: bool, schedule: Schedule
) -> list[Run]:
    """Effects that are too weak to enter one at a time may be clear together."""
    if problem.group_level is problem:
        return runs
    found = from_no_groups(problem.group_level, diagonal, schedule.rough).state
    included = (found.slabs.inclusion > 0.5)[problem.inclusion_prior.parents].astype(float)
    mean = found.slabs.mean * included.repeat(problem.sizes)
    start = found.safe_start(
        problem, Start(mean, included, found.centred_intercept, found.noise_variance)
    )
    state = settle(begin(problem, start, diagonal), schedule.rough).state
    return [best_of([*runs, ascend(state, schedule, eager=True)])]


def learn_density(run: Run, schedule: Schedule) -> Run:
    """Keep the even density, unless the objective clearly prefers a low or a high one."""
    if not run.state.problem.learns_density:
        return run
    parents = run.state.problem.inclusion_prior.parents
    active = np.isin(parents, parents[run.state.selected])
    trials = (run.state.with_prior(density=density) for density in _DENSITIES)
    best = best_of(_filled(trial, active, schedule) for trial in trials)
    if best.trace[-1] < run.trace[-1] + _CLEAR_GAIN:
        return run
    return ascend(best.state, schedule, eager=True)


def _filled(trial: State, subgroups: BoolArray, schedule: Schedule) -> Run:
    """Ascend from a state into which these subgroups have been forced."""
    rough = replace(schedule.rough, working=subgroups | (trial.slabs.inclusion > schedule.tol))
    free = trial.prior.always_in
    trial.prior = trial.prior._replace(always_in=subgroups | free)
    ascend(trial, replace(rough, max_iter=1))
    trial.prior = trial.prior._replace(always_in=free)
    return ascend(trial, rough, eager=True)
