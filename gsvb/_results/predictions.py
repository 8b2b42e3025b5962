"""What a fit says of new rows."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gsvb._inputs.checks import check_count, check_level, check_seed
from gsvb._inputs.encoding import Encoding
from gsvb._model.likelihoods import FAMILIES
from gsvb._numerics.types import BoolArray, FloatArray, Seed
from gsvb._results.distribution import SpikeSlab
from gsvb._results.predictor import Predictor
from gsvb._results.responses import MEANS, QUANTILES
from gsvb._results.summaries import Effects

_DRAWS_AT_ONCE = 1 << 22  # entries


class Predictions(ABC):
    """The methods of `Posterior` that take new rows."""

    family: str
    _mean_field: SpikeSlab
    _encoding: Encoding

    @abstractmethod
    def _effects(self, method: str) -> Effects:
        """The distribution of the coefficients."""

    def predict(self, X: Any, offset: Any = None, *, unseen: str = "error") -> FloatArray:
        """The posterior predictive mean of each row: a value, a probability or a rate.

        After a fit to successes out of trials, it is the probability of success in one trial.
        """
        return MEANS[self.family](self._predictor(X, offset, "mean_field", unseen))

    def predictive_interval(
        self,
        X: Any,
        level: float = 0.95,
        *,
        offset: Any = None,
        method: str = "joint",
        unseen: str = "error",
        trials: Any = None,
    ) -> pd.DataFrame:
        """Equal-tailed ``lower`` and ``upper`` limits for a new response in each row.

        For counts and classes the limits are whole numbers, and hold at least `level`. In the
        binomial family they count successes out of `trials`, which is given and found as the
        offset is.
        """
        predictor, quantile = self._predictor(X, offset, method, unseen), QUANTILES[self.family]
        predictor = replace(predictor, trials=self._trials(X, trials, len(predictor.offset)))
        return _limits(X, [quantile(predictor, tail) for tail in _tails(level)])

    def mean_interval(
        self,
        X: Any,
        level: float = 0.95,
        *,
        offset: Any = None,
        method: str = "joint",
        unseen: str = "error",
    ) -> pd.DataFrame:
        """Equal-tailed ``lower`` and ``upper`` limits for each row's mean, probability or rate."""
        parts, family = self._predictor(X, offset, method, unseen).mixtures, FAMILIES[self.family]
        ends = [np.concatenate([part.quantile(tail) for part in parts]) for tail in _tails(level)]
        return _limits(X, [family.inverse_link(end) for end in ends])

    def sample_predictive(
        self,
        X: Any,
        size: int,
        random_state: Seed = None,
        *,
        offset: Any = None,
        method: str = "joint",
        unseen: str = "error",
        trials: Any = None,
    ) -> FloatArray:
        """Draw new responses: an array of `size` draws by the rows of X.

        `trials` is as for `predictive_interval`.
        """
        effects, rng = self._effects(method), check_seed(random_state)
        matrix, offset = self._encoding.new_rows(X, offset, unseen, self._selected_columns)
        batch = max(1, _DRAWS_AT_ONCE // matrix.shape[1])
        linear = np.empty((check_count("size", size), len(offset)))
        for first in range(0, size, batch):
            intercepts, draws = effects.sample(min(batch, size - first), rng)
            linear[first : first + batch] = intercepts[:, None] + draws @ matrix.T + offset
        noise = effects.q.sample_noise(size, rng)[:, None]
        family = FAMILIES[self.family].with_dispersion(effects.q.dispersion)
        if (counts := self._trials(X, trials, len(offset))) is not None:
            return rng.binomial(counts.astype(np.int64), family.inverse_link(linear)).astype(float)
        return family.draw(linear, noise, rng)

    @property
    def _selected_columns(self) -> BoolArray:
        return self._mean_field.inclusion[self._mean_field.grouping.codes] > 0.5

    def _predictor(self, X: Any, offset: Any, method: str, unseen: str) -> Predictor:
        matrix, offset = self._encoding.new_rows(X, offset, unseen, self._selected_columns)
        return self._effects(method).predictor(matrix, offset)

    def _trials(self, X: Any, trials: Any, n: int) -> FloatArray | None:
        if trials is not None and self.family != "binomial":
            raise ValueError(f"trials applies to the binomial family, not to {self.family!r}.")
        return self._encoding.new_trials(X, trials, n)


def _tails(level: float) -> tuple[float, float]:
    return (1 - check_level(level)) / 2, (1 + level) / 2


def _limits(X: Any, ends: list[FloatArray]) -> pd.DataFrame:
    index = X.index if isinstance(X, pd.DataFrame) else None
    return pd.DataFrame({"lower": ends[0], "upper": ends[1]}, index=index)
