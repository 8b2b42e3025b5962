"""The engine's three steps, in fitted units: search, average and diagnose."""

from dataclasses import dataclass

from gsvb._engine.algorithm import Algorithm
from gsvb._engine.ascent.joint import Joint, refit
from gsvb._engine.ascent.newton import MOST_COLUMNS
from gsvb._engine.ascent.state import Solution
from gsvb._engine.ascent.sweeps import Schedule, warn_of_early_stop
from gsvb._engine.averaging.average import ModelAverage, average_over_models
from gsvb._engine.averaging.signals import Signal, find_signals, lone_signals
from gsvb._engine.diagnostics.filling import note_filling
from gsvb._engine.diagnostics.notes import (
    note_few_counts,
    note_noise_prior,
    note_overdispersion,
    note_small_effects,
)
from gsvb._engine.diagnostics.reliability import note_unreliable_average
from gsvb._engine.scan.moves import Scan
from gsvb._engine.search.proposals import LocalOptimum
from gsvb._engine.search.solve import solve
from gsvb._model.problem import Problem
from gsvb._model.unions import group_inclusion, groups_drawn
from gsvb._numerics.progress import shown_progress
from gsvb._numerics.types import FloatArray


@dataclass(frozen=True, eq=False)
class Optimum:
    """The variational fit, with what the search learned on the way to it."""

    solution: Solution
    trace: list[float]
    converged: bool
    prepared: Problem | None = None  # as the search was given it, to test the residuals against
    scan: Scan | None = None  # of all the groups, if the search ended with one


@dataclass(frozen=True, eq=False)
class Averaged:
    """The optimum's joint refit, and the average around it. Too large a model has neither."""

    joint: Joint | None
    model_average: ModelAverage | None
    pip: FloatArray  # of the user's groups, as are the signals
    signals: list[Signal]


@dataclass(frozen=True)
class Diagnosis:
    """What a reader should know of a fit."""

    notes: tuple[str, ...]
    warning: str | None  # the one of them that is repeated whenever the average is used


def search(problem: Problem, algorithm: Algorithm, schedule: Schedule) -> Optimum:
    """The best variational fit that the algorithm finds."""
    run = solve(problem, algorithm.init, algorithm.covariance == "diagonal", schedule)
    scan = run.scan if isinstance(run, LocalOptimum) else None
    return Optimum(run.state.solution(), run.trace, run.converged, problem, scan)


def average(
    optimum: Optimum, tol: float, over_models: bool = True, progress: bool = False
) -> Averaged:
    """Refit the selected groups jointly, and from there run a Markov chain over the models."""
    solution, problem = optimum.solution, optimum.solution.problem
    joint = model_average = None
    if problem.sizes[solution.inclusion > 0.5].sum() <= MOST_COLUMNS:
        joint = refit(solution, tol)
    if joint and over_models:
        with shown_progress("{task.completed} rounds of the average", asked=progress) as show:
            model_average = average_over_models(solution, joint, optimum.scan, show)
    if model_average is None:
        pip = group_inclusion(problem, solution.inclusion)
        return Averaged(joint, None, pip, lone_signals(pip, problem.group_level.always_in))
    pip = group_inclusion(problem, model_average.pip, model_average.trace.coefficients)
    pool, included = groups_drawn(problem, model_average.pool, model_average.included)
    signals = find_signals(problem.group_level, pool, included, pip, model_average.effects)
    return Averaged(joint, model_average, pip, signals)


def diagnose(optimum: Optimum, averaged: Averaged) -> Diagnosis:
    """Whether the model suits the data, and whether the computation can be trusted."""
    solution, joint = optimum.solution, averaged.joint
    problem = solution.problem
    notes = problem.notes + note_overdispersion(solution) + note_few_counts(problem, joint)
    pip = averaged.model_average.pip if averaged.model_average else solution.inclusion
    prepared = optimum.prepared or problem
    notes += note_noise_prior(prepared, solution) + note_filling(prepared, pip)
    warning = note_unreliable_average(averaged.model_average)
    notes += (warning,) if warning else ()
    if not optimum.converged:
        warn_of_early_stop(problem, len(optimum.trace))
    if optimum.prepared:
        notes += note_small_effects(optimum.prepared, solution, joint)
    return Diagnosis(notes, warning)
