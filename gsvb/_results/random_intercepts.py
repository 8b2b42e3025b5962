"""What a result knows of random intercepts: their scales, and the effects of new levels."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from gsvb._inputs.encoding import Encoding
from gsvb._inputs.formula.coding import Factor
from gsvb._inputs.levels import plain_level
from gsvb._model.problem import Problem
from gsvb._numerics.design import columns_of
from gsvb._numerics.types import FloatArray, IntArray
from gsvb._results import tables

_RANKS = (np.arange(400) + 0.5) / 400  # at which a scale's quantiles are kept
_GRID = 1000  # points of log sigma
_REACH = 8.0  # of that grid beyond the draws, in standard deviations given the coefficients


def with_scales(problem: Problem, draws: Any) -> Encoding:
    """The encoding, with the posterior of each scale, from draws of the fitted coefficients."""
    recipe, units = problem.encoding.recipe, problem.group_level.standardization
    if recipe is None or not problem.is_random.any():
        return problem.encoding
    factors = dict(recipe.factors)
    for k in np.flatnonzero(problem.group_level.is_random):
        columns = columns_of(units.starts, np.array([k]))
        squares = (draws[:, columns] ** 2).sum(axis=1)
        scales = _quantiles(squares, len(columns), problem.group_level.scale_means[k])
        name = str(units.grouping.names[units.fitted_groups[k]])
        unit = units.to_user[:, columns[:1]].sum()
        factors[name] = replace(factors[name], scales=tuple((unit * scales).tolist()))
    return replace(problem.encoding, recipe=replace(recipe, factors=factors))


def _quantiles(squares: FloatArray, size: int, prior_mean: float) -> FloatArray:
    """Sigma depends on the data only through ``||beta||^2``, so average its law given that."""
    squares = squares[:: max(len(squares) // 2000, 1), None]
    centres, reach = np.log(squares / size) / 2, _REACH / np.sqrt(2 * size)
    edges = np.linspace(centres.min() - reach, centres.max() + reach, _GRID + 1)
    logs = (edges[1:] + edges[:-1]) / 2
    heights = (1 - size) * logs - squares * np.exp(-2 * logs) / 2 - np.exp(logs) / prior_mean
    below = np.append(0, softmax(heights, axis=1).mean(axis=0).cumsum())
    return np.exp(np.interp(_RANKS, below, edges))


def _terms(encoding: Encoding) -> list[tuple[str, Factor, slice]]:
    recipe = encoding.recipe
    return [
        (term.name, recipe.factors[term.name], span)
        for term, span in (zip(recipe.terms, recipe.spans(), strict=True) if recipe else ())
        if recipe and term.name in recipe.random_terms
    ]


def random_columns(encoding: Encoding) -> IntArray:
    """The user's columns that are the levels of random intercepts."""
    spans = (span for _, _, span in _terms(encoding))
    return np.array([j for span in spans for j in range(span.start, span.stop)], np.int64)


def scale_table(encoding: Encoding, level: float) -> pd.DataFrame:
    """A row for each term: its levels, and the median and the limits of its scale."""
    ranks = [0.5, (1 - level) / 2, (1 + level) / 2]
    rows = {
        name: [np.count_nonzero(factor.shares or ()), *np.interp(ranks, _RANKS, factor.scales)]
        for name, factor, _ in _terms(encoding)
        if factor.scales
    }
    columns = ["levels", "sd", "lower", "upper"]
    table = pd.DataFrame(list(rows.values()), tables.index(list(rows), "term"), columns, float)
    return table.astype({"levels": int})


@dataclass(frozen=True, eq=False)
class NewLevels:
    """The effects of the levels that some new rows have, and that training lacked."""

    scales: list[FloatArray]  # quantiles, for each term
    labels: list[pd.Categorical]  # of each row's level in each term; missing unless it is new

    @classmethod
    def of(cls, encoding: Encoding, X: Any, matrix: Any) -> "NewLevels":
        """A frame has labels. In a bare matrix, each row that marks no level has its own."""
        scales, labels = [], []
        for name, factor, span in _terms(encoding):
            own = matrix[:, span] @ (np.array(factor.shares) > 0)
            if not (is_new := own == 0).any():
                continue
            values: Any = range(len(own))
            if isinstance(X, pd.DataFrame) and encoding.recipe:
                values = encoding.recipe.values(X, [name])[name].values
            texts = np.array([f"{name} {plain_level(value)}" for value in values], object)
            scales.append(np.array(factor.scales))
            labels.append(pd.Categorical(np.where(is_new, texts, np.array(None))))
        return cls(scales, labels)

    @property
    def variance(self) -> FloatArray | float:
        """What they add to each row's linear predictor."""
        pairs = zip(self.scales, self.labels, strict=True)
        return sum((np.mean(scales**2) * (labels.codes >= 0) for scales, labels in pairs), 0.0)

    def add_to(self, linear: FloatArray, seed: int, rows: slice = slice(None)) -> None:
        """Add their draws to those of some rows. With one seed, a label has one effect."""
        for scales, labels in zip(self.scales, self.labels, strict=True):
            codes = labels.codes[rows]
            for code in np.unique(codes[codes >= 0]):
                rng = np.random.default_rng([seed, *labels.categories[code].encode()])
                effects = rng.choice(scales, len(linear)) * rng.standard_normal(len(linear))
                linear[:, codes == code] += effects[:, None]
