"""The tables of coefficients that `Posterior` and `Draws` share."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from gsvb._inputs.checks import check_choice, check_level
from gsvb._model.families import Family
from gsvb._numerics.design import block_cells, block_corners
from gsvb._numerics.types import FloatArray, IntArray
from gsvb._results.summaries import Effects


def index(labels: Sequence[Hashable], name: str) -> pd.Index:
    return pd.Index(labels, name=name, tupleize_cols=False)


def credible_sets(
    effects: Effects, names: Sequence[Hashable], level: float, columns: IntArray | None = None
) -> pd.DataFrame:
    """For all the columns, or some."""
    columns = np.arange(len(names)) if columns is None else columns
    lower, upper, zero = effects.credible_sets(check_level(level), columns)
    labels = index([names[j] for j in columns.tolist()], "column")
    return pd.DataFrame({"lower": lower, "upper": upper, "contains_zero": zero}, labels)


def coefficients(
    effects: Effects,
    names: Sequence[Hashable],
    pip: FloatArray,
    level: float,
    has_intercept: bool,
    columns: IntArray | None = None,
) -> pd.DataFrame:
    """The credible sets with each column's group, its pip and its mean, after the intercept's."""
    columns = np.arange(len(names)) if columns is None else columns
    grouping, sets = effects.by_group.q.grouping, credible_sets(effects, names, level, columns)
    codes, labels = effects.column_groups[columns], list(sets.index)
    table = {
        "group": [grouping.names[k] for k in codes.tolist()],
        "pip": pip[codes].tolist(),
        "mean": effects.mean[columns].tolist(),
        **sets.to_dict("list"),
    }
    if effects.by_group is not effects:
        table["column_pip"] = effects.column_inclusion[columns].tolist()
    if has_intercept:
        at_zero = effects.predictor(np.zeros((1, len(names))), np.zeros(1))
        lower, upper = (at_zero.mixture.quantile(0.5 + side * level / 2)[0] for side in (-1, 1))
        first = None, 1.0, at_zero.mean()[0], lower, upper, bool(lower <= 0 <= upper), 1.0
        table = {key: [value, *table[key]] for key, value in zip(table, first, strict=False)}
        labels.insert(0, "Intercept")
    table["group"] = pd.Series(table["group"], dtype=object)
    return pd.DataFrame(table).set_axis(index(labels, "column"))


def spreads(effects: Effects, covariances: FloatArray) -> FloatArray:
    """The deviation of what each group's mean adds to the predictor, from its columns' block."""
    effects = effects.by_group
    grouping = effects.q.grouping
    (rows, columns), mean = block_cells(grouping.starts), effects.mean[grouping.order]
    terms = mean[rows] * covariances * mean[columns]
    return np.sqrt(np.maximum(np.add.reduceat(terms, block_corners(grouping.starts)[:-1]), 0))


def enclosing_zero(table: pd.DataFrame) -> pd.DataFrame:
    """A table of `coefficients` whose limits enclose each whole set, so that none misleads."""
    zero = np.where(table["contains_zero"], 0.0, np.nan)
    return table.assign(lower=np.fmin(table["lower"], zero), upper=np.fmax(table["upper"], zero))


def as_ratios(table: pd.DataFrame, family: Family, exponentiate: bool) -> pd.DataFrame:
    """A table of `coefficients`, as odds or rate ratios if that is wanted."""
    check_choice("exponentiate", exponentiate, [True, False])
    if not exponentiate:
        return table
    if not family.has_ratios:
        raise ValueError(
            f"exponentiate gives odds or rate ratios, which the {family.title} family does not "
            f"have: its coefficients are changes in {family.scale}."
        )
    with np.errstate(over="ignore"):
        return table.assign(**np.exp(table[["mean", "lower", "upper"]]))
