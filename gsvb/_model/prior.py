"""The group spike-and-slab prior."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

from gsvb._inputs.checks import check_positive
from gsvb._model.slab import t_scale

BY_GROUP = ("weights", "group_lam")
DEFAULT_DF = 3.0  # the fewest that leave a posterior variance finite whatever the data
_CLEARANCE = 16.0  # noise variances: four standard errors, for a group of one column


@dataclass(frozen=True)
class Prior:
    """Hyperparameters of the group spike-and-slab prior.

    Each group is zero, or with probability ``a0 / (a0 + b0)`` is drawn from a slab. The default,
    ``Prior()``, adapts to the data: the slab has heavy tails, and its scale and that probability
    are learned. A number for `lam` gives the paper's prior instead. Where a fit standardises its
    data, `lam` and `b` refer to the standardised columns and response.

    Parameters
    ----------
    lam : float or "auto"
        The slab's rate (lambda). The paper's slab has a density proportional to
        ``exp(-lam * ||beta_k||)``. ``"auto"`` takes a t slab (see `df`), with the rate that
        maximises the objective among those at which the data could tell the slab from zero.
    a0 : float
    b0 : float or "auto", optional
        With `a0`, the beta prior of each group's inclusion probability. ``"auto"`` learns a value
        between `a0` and the number of groups (M) that are not always in. None means ``"auto"``
        if `lam` is, and otherwise M.
    a, b : float
        Shape and scale of the inverse-gamma prior on the Gaussian noise variance. If `lam` is
        ``"auto"`` and these are left alone, `b` is lowered for a response with almost no noise.
    weights : mapping from group label to float, optional
        Factors on some groups' prior odds, which are otherwise ``a0 / b0``.
    group_lam : mapping from group label to float, optional
        Rates that some groups have in place of `lam`, with the paper's slab.
    density : float, optional
        For ``bilevel=True``: about what share of an active group's columns are not zero. At 0.5
        every number of them is as likely as any other. By default the search keeps that, unless
        0.15 or 0.97 gains two nats.
    df : float, optional
        Makes the slab a multivariate Student t with these degrees of freedom, at least 1. In a
        group of m columns its scale is ``sqrt(1 + 10 / m) / lam``, but the heavy tails give each
        group in effect a scale of its own. It is 3 if `lam` is ``"auto"``.
    """

    __module__ = "gsvb"  # for pickles

    lam: float | Literal["auto"] = "auto"
    a0: float = 1.0
    b0: float | Literal["auto"] | None = None
    a: float = 1e-3
    b: float = 1e-3
    _: KW_ONLY
    weights: Mapping[Hashable, float] | None = field(default=None, hash=False)
    group_lam: Mapping[Hashable, float] | None = field(default=None, hash=False)
    density: float | None = None
    df: float | None = None

    def __post_init__(self) -> None:
        for name in ("lam", "a0", "b0", "a", "b"):
            value = getattr(self, name)
            if name in ("lam", "b0") and isinstance(value, str):
                if value != "auto":
                    raise ValueError(f"{name} must be a positive number or 'auto'; got {value!r}.")
            elif not (name == "b0" and value is None):
                object.__setattr__(self, name, check_positive(name, value))
        for name in BY_GROUP:
            object.__setattr__(self, name, _check_by_group(name, getattr(self, name)))
        if self.density is not None:
            object.__setattr__(self, "density", check_positive("density", self.density))
            if self.density >= 1:
                raise ValueError(f"density must be below 1; got {self.density!r}.")
        if self.df is not None:
            object.__setattr__(self, "df", check_positive("df", self.df))
            if self.df < 1:
                raise ValueError(f"df must be at least 1; got {self.df!r}.")

    @property
    def _learns_b0(self) -> bool:
        return self.b0 == "auto" or (self.b0 is None and self.lam == "auto")

    def __repr__(self) -> str:
        given = (name for name in (*BY_GROUP, "density", "df") if getattr(self, name))
        shown = (
            f"{name}={getattr(self, name)!r}" for name in ("lam", "a0", "b0", "a", "b", *given)
        )
        return f"Prior({', '.join(shown)})"


def greatest_rate(information: float, m: float, M: int) -> float:
    """The rate of the t slab at whose scale a group of m columns stands out among M of zeros.

    The luckiest of those explains about ``2 (m + log M)`` noise variances at most. `information`
    is what the rows hold on one coefficient.
    """
    detectable = 2 * (m + math.log(M + 1)) + _CLEARANCE
    return float(t_scale(m)) * math.sqrt(information * m / detectable)


def _check_by_group(name: str, values: Any) -> dict[Hashable, float] | None:
    if values is None:
        return None
    if not hasattr(values, "items"):
        raise TypeError(
            f"{name} must map group labels to numbers, as in {{'dose': 10}}; got {values!r}."
        )
    return {key: check_positive(f"{name}[{key!r}]", value) for key, value in values.items()} or None


def check_prior(prior: object) -> Prior:
    """Return `prior` if it is one."""
    if not isinstance(prior, Prior):
        raise TypeError(f"prior must be a gsvb.Prior, such as Prior(lam=1.0); got {prior!r}.")
    return prior


def check_common_prior(prior: object, user: str) -> Prior:
    """Return `prior` if it is the paper's kind: the same for all groups, with no b0 to learn."""
    prior = check_prior(prior)
    if prior.b0 == "auto":
        raise ValueError(f"{user} needs a number or None for b0; only gsvb.fit learns it.")
    for name in BY_GROUP:
        if getattr(prior, name):
            raise ValueError(f"{user} gives all groups one prior, so it cannot take {name}.")
    return prior
