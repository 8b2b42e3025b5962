"""Choosing a penalty by cross-validation along a path of warm starts."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gsvb._engine.search.lasso import LassoFit, null_fit
from gsvb._inputs.checks import check_count, check_seed
from gsvb._model.problem import Problem
from gsvb._numerics.types import BoolArray, FloatArray, Seed
from theory_checks.baselines._estimate import in_user_units

Solver = Callable[[Problem, float, LassoFit], LassoFit]

_STEP = 0.8  # the ratio of one penalty to the one before
_STEPS = 32
_PATIENCE = 3  # small penalties are the slow ones, so the path ends this far past the best


def cross_validate(
    problem: Problem,
    restrict: Callable[[BoolArray], Problem],
    X: Any,
    solve: Solver,
    folds: int,
    random_state: Seed,
    least: float = 0.0,
) -> tuple[LassoFit, float]:
    """The fit, and its penalty, with the largest held-out log-likelihood.

    `restrict` gives the problem of some rows alone, standardised afresh. Each fold is penalised
    in proportion to its number of rows, but never by less than `least`.
    """
    n = len(problem.y)
    if check_count("folds", folds, least=2) > n:
        raise ValueError(f"folds={folds} is more than the {n} rows of X.")
    fold_of = check_seed(random_state).permutation(n) % folds
    y = problem.y * problem.standardization.response_scale
    parts = [restrict(fold_of != fold) for fold in range(folds)]
    # A factor has only the levels of its part's own rows.
    held_out = [part.encoding.transform(X, "average")[fold_of == k] for k, part in enumerate(parts)]
    fits = [null_fit(part) for part in parts]
    penalties = penalty_path(problem, least)
    scores: list[float] = []
    for penalty in penalties:
        predictor = np.empty(n)
        for fold, part in enumerate(parts):
            fits[fold] = solve(part, max(penalty * len(part.y) / n, least), fits[fold])
            coefficients, intercept = in_user_units(part, fits[fold])
            predictor[fold_of == fold] = intercept + held_out[fold] @ coefficients
        scores.append(problem.family.log_likelihood(y, predictor)[0].sum())
        if len(scores) - 1 - np.argmax(scores) >= _PATIENCE:
            break
    fit = null_fit(problem)
    for penalty in penalties[: np.argmax(scores) + 1]:
        fit = solve(problem, penalty, fit)
    return fit, penalty


def penalty_path(problem: Problem, least: float) -> FloatArray:
    """Falling penalties, from the smallest at which no group enters."""
    largest = np.max(problem.scores / np.sqrt(problem.sizes), initial=0.0)
    return np.unique(np.maximum(largest * _STEP ** np.arange(_STEPS), least))[::-1]
