"""What a fit says of new rows."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import wraps
from inspect import signature
from itertools import cycle
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd
from scipy import sparse

from gsvb._engine.averaging.average import DRAWS
from gsvb._inputs.checks import check_choice, check_count, check_level, check_seed
from gsvb._inputs.encoding import Encoding
from gsvb._inputs.frames import as_frame
from gsvb._model.families import FAMILIES, Family
from gsvb._numerics.types import BoolArray, FloatArray, Seed
from gsvb._results.predictor import Predictor
from gsvb._results.random_intercepts import NewLevels
from gsvb._results.responses import RESPONSES
from gsvb._results.summaries import Effects

_DRAWS_AT_ONCE = 1 << 22  # entries
_Method = TypeVar("_Method", bound=Callable[..., Any])


def _allowing_gaps(method: _Method) -> _Method:
    """Let a method take rows with missing values, if the fit has a rule for them."""

    @wraps(method)
    def allowing(self: "Predictions", *arguments: Any, **options: Any) -> Any:
        if (coding := self._coding).imputer is None:
            return method(self, *arguments, **options)
        call = signature(method).bind(self, *arguments, **options)
        given, lost = call.arguments, np.zeros((), bool)
        rows = as_frame(given["X"])
        if "trials" in call.signature.parameters and np.shape(rows):
            trials = self._trials(rows, given.get("trials"), np.shape(rows)[0])
            if trials is not None:
                lost, given["trials"] = np.isnan(trials), np.nan_to_num(trials, nan=1.0)
            elif coding.had_trials:
                given["trials"] = 1  # as has just been said
        given["X"], given["offset"], blank = coding.without_gaps(rows, given.get("offset"), lost)
        result = method(*call.args, **call.kwargs)
        if isinstance(result, pd.DataFrame):
            result[blank] = np.nan
            return result
        return np.where(blank, np.nan, result)

    return cast(_Method, allowing)


class Predictions(ABC):
    """The methods that take new rows, which `Posterior` and `Draws` share."""

    family: str

    @property
    @abstractmethod
    def _coding(self) -> Encoding:
        """How new rows become columns."""

    @property
    @abstractmethod
    def _selected_columns(self) -> BoolArray: ...

    @abstractmethod
    def _effects(self, method: str | None, otherwise: str = "joint") -> Effects:
        """The distribution of the coefficients; `otherwise` is for a fit with no default."""

    @_allowing_gaps
    def predict(self, X: Any, offset: Any = None, *, unseen: str = "error") -> FloatArray:
        """The posterior predictive mean of each row: a value, a probability or a rate.

        After a fit to successes out of trials, it is the probability of success in one trial.
        """
        predictor = self._predictor(self._effects(None, "mean_field"), X, offset, unseen)
        return RESPONSES[type(self._likelihood)].mean(predictor)

    @_allowing_gaps
    def predictive_interval(
        self,
        X: Any,
        level: float = 0.95,
        *,
        offset: Any = None,
        method: str | None = None,
        unseen: str = "error",
        trials: Any = None,
    ) -> pd.DataFrame:
        """Equal-tailed ``lower`` and ``upper`` limits for a new response in each row.

        For counts and classes the limits are whole numbers, and hold at least `level`. In the
        binomial family they count successes out of `trials`, which is given and found as the
        offset is.

        From draws, a limit is that of 128 normals which stand for them. The probability that the
        draws put beyond a 95% limit is typically right to 0.001, and seldom off by 0.004, which
        is about the Monte Carlo error of 2,048 draws.
        """
        predictor = self._predictor(self._effects(method), X, offset, unseen)
        quantile = RESPONSES[type(self._likelihood)].quantile
        predictor = replace(predictor, trials=self._trials(X, trials, len(predictor.offset)))
        ends = [[quantile(part, tail) for tail in _tails(level)] for part in predictor.batches()]
        return _limits(X, list(np.hstack(ends)))

    @_allowing_gaps
    def mean_interval(
        self,
        X: Any,
        level: float = 0.95,
        *,
        offset: Any = None,
        method: str | None = None,
        unseen: str = "error",
    ) -> pd.DataFrame:
        """Equal-tailed ``lower`` and ``upper`` limits for each row's mean, probability or rate."""
        batches = self._predictor(self._effects(method), X, offset, unseen).batches()
        ends = np.hstack([list(map(part.mixture.quantile, _tails(level))) for part in batches])
        return _limits(X, [self._likelihood.inverse_link(end) for end in ends])

    @_allowing_gaps
    def sample_predictive(
        self,
        X: Any,
        size: int,
        random_state: Seed = None,
        *,
        offset: Any = None,
        method: str | None = None,
        unseen: str = "error",
        trials: Any = None,
    ) -> FloatArray:
        """Draw new responses: an array of `size` draws by the rows of X.

        `trials` is as for `predictive_interval`.
        """
        effects, rng = self._effects(method), check_seed(random_state)
        matrix, offset, new_levels = self._rows(X, offset, unseen)
        linear = _linear_draws(effects, matrix, check_count("size", size), rng) + offset
        if new_levels.labels:
            new_levels.add_to(linear, int(rng.integers(1 << 62)))
        noise = effects.q.sample_noise(size, rng)[:, None]
        family = self._likelihood.with_dispersion(effects.q.dispersion)
        if (counts := self._trials(X, trials, len(offset))) is not None:
            return rng.binomial(counts.astype(np.int64), family.inverse_link(linear)).astype(float)
        return family.draw(linear, noise, rng)

    def contrast(
        self,
        X: Any,
        baseline: Any,
        level: float = 0.95,
        *,
        scale: str = "response",
        average: bool = False,
        offset: Any = None,
        unseen: str = "error",
    ) -> pd.DataFrame:
        """How each row of X differs from its row of `baseline`: the ``mean`` and its limits.

        `baseline` has as many rows as X, or one. With `average`, the two may have any numbers of
        rows, and the one contrast is between their averages. On the ``"response"`` scale it is a
        difference of means, probabilities or rates. On the ``"link"`` scale it is one of linear
        predictors, whose exponential is an odds ratio or a rate ratio. `offset` applies to both.

        The figures come from 2,048 draws, and the ``lower`` and ``upper`` limits are equal-tailed.
        """
        check_choice("scale", scale, ["response", "link"])
        check_choice("average", average, [True, False])
        tails, effects = _tails(level), self._effects(None)
        sides = [self._rows_or_gaps(rows, offset, unseen) for rows in (X, baseline)]
        count, others = (len(side[1]) for side in sides)
        if not average and others not in (1, count):
            raise ValueError(f"baseline must have one row, or {count} as X has; it has {others}.")

        def draws(matrix: Any, offsets: FloatArray, new_levels: NewLevels) -> Iterator[FloatArray]:
            """For some rows at a time, always from the same draws of the coefficients."""
            matrix = matrix.tocsr() if sparse.issparse(matrix) else matrix
            for first in range(0, len(offsets), step := _DRAWS_AT_ONCE // DRAWS):
                rows, rng = slice(first, first + step), np.random.default_rng(0)
                linear = _linear_draws(effects, matrix[rows], DRAWS, rng) + offsets[rows]
                new_levels.add_to(linear, 0, rows)
                yield linear if scale == "link" else self._likelihood.inverse_link(linear)

        ours, theirs = (
            [sum(part.sum(axis=1, keepdims=True) for part in draws(*side)) / len(side[1])]
            if average or len(side[1]) == 1
            else draws(*side)
            for side in sides
        )
        parts = map(np.subtract, ours, cycle(theirs) if others == 1 else theirs)
        figures = np.hstack([[part.mean(axis=0), *np.quantile(part, tails, 0)] for part in parts])
        index = X.index if isinstance(X, pd.DataFrame) and not average else None
        return pd.DataFrame(figures.T, index, ["mean", "lower", "upper"])

    def _rows(self, X: Any, offset: Any, unseen: str) -> tuple[Any, FloatArray, NewLevels]:
        """The matrix, the offset, and any new levels of random intercepts."""
        X = as_frame(X)
        matrix, offset = self._coding.new_rows(X, offset, unseen, self._selected_columns)
        return matrix, offset, NewLevels.of(self._coding, X, matrix)

    def _rows_or_gaps(self, X: Any, offset: Any, unseen: str) -> tuple[Any, FloatArray, NewLevels]:
        """Likewise, with an offset of NaN in a row that its gaps leave with no answer."""
        X, offset, blank = self._coding.without_gaps(X, offset)
        matrix, offset, new_levels = self._rows(X, offset, unseen)
        return matrix, np.where(blank, np.nan, offset), new_levels

    @property
    def _likelihood(self) -> Family:
        return FAMILIES[self.family]

    def _predictor(self, effects: Effects, X: Any, offset: Any, unseen: str) -> Predictor:
        matrix, offset, new_levels = self._rows(X, offset, unseen)
        predictor = effects.predictor(matrix, offset)
        return replace(predictor, variance=predictor.variance + new_levels.variance)

    def _trials(self, X: Any, trials: Any, n: int) -> FloatArray | None:
        if trials is not None and self._likelihood.support != "classes":
            raise ValueError(f"trials applies to the binomial family, not to {self.family!r}.")
        return self._coding.new_trials(X, trials, n)


def _linear_draws(effects: Effects, matrix: Any, size: int, rng: np.random.Generator) -> FloatArray:
    """Draws of the intercept plus X beta, by the rows."""
    batch, linear = max(1, _DRAWS_AT_ONCE // matrix.shape[1]), np.empty((size, matrix.shape[0]))
    for first in range(0, size, batch):
        intercepts, draws = effects.sample(min(batch, size - first), rng)
        linear[first : first + batch] = intercepts[:, None] + draws @ matrix.T
    return linear


def _tails(level: float) -> tuple[float, float]:
    return (1 - check_level(level)) / 2, (1 + level) / 2


def _limits(X: Any, ends: list[FloatArray]) -> pd.DataFrame:
    index = X.index if isinstance(X, pd.DataFrame) else None
    return pd.DataFrame({"lower": ends[0], "upper": ends[1]}, index=index)
