"""GSVB as the theorems' studies fit it, with signals placed about its detection boundary."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
from scipy.optimize import brentq

import gsvb
from gsvb import Posterior, Prior
from gsvb._inputs.checks import check_positive
from gsvb._model.slab import log_slab_constant
from gsvb._numerics.types import FloatArray, IntArray
from theory_checks._runner.settings import Design, Settings
from theory_checks._runner.study import Cell
from theory_checks._simulate import draw_response
from theory_checks.studies._experiment.designs import draw_design, subsample
from theory_checks.studies._experiment.losses import Geometry
from theory_checks.studies._experiment.sweep import Trial, sweep

Regime = Literal["theorem", "paper"]

NO_THEOREM_REGIME = {"The theorem regime was not run. Add 'theorem' to regimes.": None}

# Fisher information in one observation about its linear predictor, at zero.
_INFORMATION = {"gaussian": 1.0, "binomial": 0.25, "poisson": 1.0}


@dataclass(frozen=True)
class SweepSettings(Settings):
    """Settings shared by the studies that sweep the signal.

    Attributes
    ----------
    signals : tuple of float
        Strengths of the true groups, as multiples of the detection boundary.
    rhos : tuple of float
        Values of the theorems' rho.
    u : float
        The theorem regime has b0 = M ** u.
    """

    signals: tuple[float, ...] = (0.5, 0.7, 0.85, 1.0, 1.25, 1.6, 3.0)
    rhos: tuple[float, ...] = (1.0, 2.0, 4.0, 8.0, 16.0)
    u: float = 1.5

    def __post_init__(self) -> None:
        check_positive("u", self.u)
        check_distinct("signals", self.signals)
        check_distinct("rhos", self.rhos)


@dataclass(frozen=True)
class RegimeSettings(SweepSettings):
    """Settings shared by the studies that sweep the sizes too, in each regime.

    Attributes
    ----------
    regimes : tuple of {"theorem", "paper"}
    design : Design, optional
        The user's own design, which takes the place of the simulated ones and of their m. It is
        also cut to fewer groups and to fewer rows: to the values in M and n if two of them suit
        it, and otherwise to two of the study's choice.
    """

    regimes: tuple[Regime, ...] = ("theorem", "paper")
    design: Design | None = None

    def draw(self, cell: Cell, setting: int, rng: np.random.Generator) -> Design:
        """A design of the cell's size: simulated, or a random part of the user's own."""
        if self.design is None:
            return draw_design(cell["n"], cell["M"], cell["m"], setting, rng)
        return subsample(self.design, cell["n"], cell["M"], rng)


def check_distinct(name: str, values: tuple[float, ...]) -> None:
    """Require a setting to be one or more distinct positive numbers."""
    if not values or min(values) <= 0 or len(set(values)) < len(values):
        raise ValueError(f"{name} must be distinct positive numbers; got {values}.")


@dataclass(frozen=True)
class Model:
    """What is fitted. A `noise_variance` of None leaves the Gaussian noise to be learnt."""

    prior: Prior
    noise_variance: float | None = 1.0
    family: str = "gaussian"
    covariance: str = "block"

    def fit(self, X: np.ndarray, y: FloatArray, groups: IntArray, seed: int) -> Posterior:
        """The paper's procedure, on the columns as they are."""
        given: dict[str, Any] = {"intercept": False, "standardize": False, "average": False}
        return gsvb.fit(X, y, groups, init="group_lasso", random_state=seed, **vars(self), **given)

    def respond(self, predictor: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Draw a response."""
        return draw_response(predictor, self.family, rng)


def regime_model(regime: Regime, geometry: Geometry, u: float, covariance: str = "block") -> Model:
    """The theorem's model, with lambda at its lower limit, or that of the paper's experiments."""
    if regime == "paper":
        return Model(Prior(lam=1.0, b0=len(geometry.grouping)), None, covariance=covariance)
    M, largest = len(geometry.grouping), geometry.grouping.sizes.max()
    return Model(Prior(lam=geometry.norm / M ** (1 / largest), b0=M**u), covariance=covariance)


def detection_boundary(m: int, rate: float, prior_odds: float) -> float:
    """The length of X_k' y at which a group of m orthonormal columns has inclusion 1/2.

    The noise variance is 1 and the slab has the given rate. It is 0 if the group is included
    whatever the data.
    """
    # In terms of r, the root of the slab's E||beta_k||^2, the group's update has a closed form.
    constant = np.log(prior_odds * (2 * np.pi) ** (m / 2)) + log_slab_constant(m) + m * np.log(rate)

    def log_odds(r: float) -> float:
        return float(constant + (r * r - m) / 2 - m / 2 * np.log1p(rate / r))

    least = 2 * m / (rate + np.sqrt(rate**2 + 4 * m))  # r when X_k' y = 0
    if log_odds(least) >= 0:
        return 0.0
    most = 2 * least
    while log_odds(most) < 0:
        most *= 2
    r = brentq(log_odds, least, most)
    return float(np.sqrt((r * r + rate * r - m) * (1 + rate / r)))


def sweep_signal(
    geometry: Geometry, support: IntArray, model: Model, signals: Iterable[float], seed: int
) -> Iterator[Trial]:
    """Fit the model at multiples of its detection boundary."""
    boundaries = [_group_boundary(geometry, k, model) for k in support]
    fit = partial(model.fit, seed=seed)
    return sweep(fit, model.respond, geometry, support, boundaries, signals, seed)


def _group_boundary(geometry: Geometry, k: int, model: Model) -> float:
    """The boundary for ||X_k beta_k||, were the group's columns orthogonal and equally long."""
    m, prior = geometry.grouping.sizes[k], model.prior
    root_information = np.sqrt(_INFORMATION[model.family])
    length = root_information * geometry.group_norms[k] / np.sqrt(m)
    M = len(geometry.grouping)
    boundary = detection_boundary(m, float(prior.lam) / length, prior.a0 / float(prior.b0 or M))
    # A prior that includes groups more readily still cannot tell them from the largest noise.
    return max(boundary, np.sqrt(2 * np.log(M))) / root_information
