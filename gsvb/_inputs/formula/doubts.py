"""Warnings of terms that, on these data, do not do what their author expects."""

import numpy as np
import pandas as pd

from gsvb._inputs.formula.recipe import Recipe
from gsvb._inputs.wording import listed, warn
from gsvb._numerics.types import BoolArray


def warn_of_uncentred(recipe: Recipe, frame: pd.DataFrame, selected: BoolArray) -> None:
    """Warn where a selected product may only stand in for a term that was dropped.

    If x lies far from zero, x:z is nearly a multiple of z, and a sparse prior prefers the one
    product to the two main effects. `selected` marks the recipe's columns.
    """
    chosen = {
        frozenset(term.factors): bool(selected[span].any())
        for term, span in zip(recipe.terms, recipe.spans(), strict=True)
    }
    names = {frozenset(term.factors): term.name for term in recipe.terms}
    suspects = [
        (term, name, rest)
        for term in recipe.terms
        if chosen[frozenset(term.factors)]
        for name in term.factors
        if chosen.get(rest := frozenset(term.factors) - {name}) is False
    ]
    values = recipe.values(frame, (name for _, name, _ in suspects))
    found = [(term.name, name, names[rest]) for term, name, rest in suspects if _far(values[name])]
    if found:
        products, uncentred, dropped = (dict.fromkeys(each) for each in zip(*found, strict=True))
        warn(
            f"The fit selects {listed(products)} without {listed(dropped)}. A product of "
            "uncentred variables can stand in for their separate effects, so this is no evidence "
            f"of an interaction. Write {' and '.join(f'center({name})' for name in uncentred)}."
        )


def _far(values: object) -> bool:
    """Whether a variable's mean is far from zero. An indicator's zero is meaningful as it is."""
    if not isinstance(values, np.ndarray) or values.ndim != 1 or np.isin(values, (0, 1)).all():
        return False
    return bool(abs(values.mean()) > values.std())
