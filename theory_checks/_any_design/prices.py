"""What a fit can gain from Gaussian noise of known variance, by searching among the models.

The risk is at most ``2 (cost + price) / (1 - c)``, where the price falls as c rises to 1. Every
choice of c and of the other constants is valid, so the search for the best need not be exact.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit, logsumexp

from gsvb._numerics.types import FloatArray


class Terms(NamedTuple):
    """A choice of c, and a price that is valid for it. They give a bound for every cost."""

    slope: float  # 2 / (1 - c)
    price: float

    def bound(self, cost: float) -> float:
        return float(self.slope * (cost + self.price))


@dataclass(frozen=True, eq=False)
class Models:
    """All that the price depends on. Groups that are alike are counted together."""

    sizes: FloatArray
    charges: FloatArray  # the least that each one's slab costs at c = 1 (kappa)
    counts: FloatArray
    log_odds: float  # the prior's; or if it is learned, that at which the cost was taken
    rank: float  # of the design, or anything above it
    tail: float = 0.0  # minus the log of the probability of failure; zero for a mean
    allowed: FloatArray | None = None  # a grid over the log odds that may be learned

    def by_groups(self, logit_c: Any, logit_share: Any, reward: Any = 0.0) -> Any:
        """The price from chi-squared's moment generating function, at the power t = share * c.

        It includes a `reward` for each group in the model.
        """
        t, log_h = expit(logit_c) * expit(logit_share), -log_expit(-logit_share) / 2
        odds, credits = self._charged_odds(logit_c, reward)
        each = np.multiply.outer(log_h, self.sizes)[..., None, :] + t[..., None, None] * odds
        totals = np.logaddexp(0, each) @ self.counts - np.multiply.outer(t, credits)
        return (log_h + logsumexp(totals, axis=-1) + self.tail) / t

    def by_rank(self, logit_c: Any) -> Any:
        """The price if every model fits all the noise that any can."""
        odds, credits = self._charged_odds(logit_c, 0.0)
        squares = self.rank + 2 * math.sqrt(self.rank * self.tail) + 2 * self.tail
        log_total = np.max(np.logaddexp(0, odds) @ self.counts - credits, axis=-1)
        return log_total + squares / (2 * expit(logit_c))

    def best_terms(self, cost: float) -> Terms:
        """For the risk."""

        def terms(price: Callable[..., Any], arguments: int) -> Terms:
            best = least(lambda *x: np.log(cost + price(*x)) - log_expit(-x[0]), arguments)
            return Terms(2 / expit(-best[0]), price(*best))

        found = terms(self.by_groups, 2), terms(self.by_rank, 1)
        return min(found, key=lambda each: each.bound(cost))

    def dimension(self, cost: float) -> float:
        """A bound on the mean number of groups, which needs no share of the loss: c = 1."""

        def bound(log_reward: Any, logit_share: Any) -> Any:
            reward = np.exp(log_reward / 3)
            return (cost + self.by_groups(np.inf + log_reward, logit_share, reward)) / reward

        return float(bound(*least(bound, 2)))

    def _charged_odds(self, logit_c: Any, reward: Any) -> tuple[Any, FloatArray]:
        """By step of the grid, and by group; and what each step's prior has paid already.

        Within a step, the odds are at most its upper end's, and the charge for the prior's
        normalising constant is at least its lower end's.
        """
        ends = np.full(2, self.log_odds) if self.allowed is None else self.allowed
        credits = self.counts.sum() * (np.logaddexp(0, ends[:-1]) - np.logaddexp(0, self.log_odds))
        charges = np.maximum(
            self.charges + np.multiply.outer(log_expit(logit_c), self.sizes / 2), 0
        )
        return np.add.outer(reward, ends[1:])[..., None] - charges[..., None, :], credits


def least(function: Callable[..., Any], arguments: int) -> FloatArray:
    """About where a function of one or two arguments is least. It must take arrays."""
    grid = np.reshape(np.meshgrid(*[np.linspace(-8, 12, 21)] * arguments), (arguments, -1))
    first = grid[:, np.argmin(np.hstack([function(*part) for part in np.split(grid, 21, axis=1)]))]
    simplex = {"initial_simplex": first + np.eye(arguments + 1, arguments) / 2}
    options = {"method": "Nelder-Mead", "bounds": [(-30, 30)] * arguments, "options": simplex}
    return minimize(lambda point: function(*point), first, **options).x


def rounded_down(charges: FloatArray) -> FloatArray:
    """That is safe, and leaves few kinds of group."""
    return np.floor(64 * charges) / 64
