"""Looking for a better optimum than one start finds."""

from collections.abc import Callable
from functools import partial
from typing import Any

from gsvb._engine.ascent.sweeps import Run, Schedule, ascend, begin, best_of, warn_of_early_stop
from gsvb._engine.search.background import learn_background
from gsvb._engine.search.first_runs import first_runs
from gsvb._engine.search.noise import learn_noise_prior
from gsvb._engine.search.pairs import Twins
from gsvb._engine.search.proposals import climb, try_narrow_slab
from gsvb._engine.search.random_scales import learn_scales
from gsvb._engine.search.starts import make_start
from gsvb._engine.search.within import learn_density, with_whole_groups
from gsvb._model.background import fewer_rows
from gsvb._model.problem import Problem


def solve(problem: Problem, init: Any, diagonal: bool, schedule: Schedule) -> Run:
    """Search, or ascend from the one start that `init` names or holds."""

    def once(problem: Problem) -> Run:
        if isinstance(init, str) and init == "search":
            return search(fewer_rows(problem), diagonal, schedule)
        run = ascend(begin(problem, make_start(problem, init, schedule.rng), diagonal), schedule)
        return learn_scales(run, schedule)

    return _learn_the_rest(problem, once, schedule)


def _learn_the_rest(problem: Problem, once: Callable[[Problem], Run], schedule: Schedule) -> Run:
    """Learn what one run must take as fixed."""
    return learn_noise_prior(problem, partial(learn_background, solve=once, schedule=schedule))


def search(problem: Problem, diagonal: bool, schedule: Schedule) -> Run:
    """The best run that can be found, with whatever the prior leaves open learned."""
    improve = partial(climb, schedule=schedule, twins=Twins(problem))
    runs = with_whole_groups(first_runs(problem, diagonal, schedule), problem, diagonal, schedule)
    best = learn_scales(best_of(map(improve, runs)), schedule, improve)
    if (other := learn_density(best, schedule)) is not best:
        best = improve(other)
    if (narrow := try_narrow_slab(best, schedule)) is not best:
        best = improve(narrow)
    return best


def with_fixed_rate(problem: Problem) -> Problem:
    """Fix each "auto" in the prior, and all else that is learned, at what `gsvb.fit` learns."""
    if problem.is_fixed:
        return problem
    schedule = Schedule()
    run = _learn_the_rest(problem, partial(search, diagonal=False, schedule=schedule), schedule)
    if not run.converged:
        warn_of_early_stop(problem, len(run.trace))
    return run.state.problem.fixed_at(run.state.lam, run.state.family)
