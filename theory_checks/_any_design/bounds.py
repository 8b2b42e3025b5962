"""The bounds on a fit's risk and dimension, and the objective that it must reach for them."""

import math
from collections.abc import Hashable, Iterable
from numbers import Real
from typing import Any

import numpy as np

from gsvb import Prior
from gsvb._inputs.checks import check_choice, check_level, check_positive, check_vector
from gsvb._model.families import FAMILIES, PAPER_FAMILIES
from theory_checks._any_design import renyi, unknown_noise
from theory_checks._any_design.truth import Truth

_RATE_ROOM = 2.0  # by default a Poisson fit's rates may be this many times the greatest true one


def risk_bound(
    X: Any,
    groups: Any,
    beta: Any,
    prior: Prior,
    *,
    support: Iterable[Hashable] | None = None,
    shortfall: float = 0.0,
    mean_field: bool = True,
    level: float | None = None,
    family: str = "gaussian",
    noise_variance: float | None = 1.0,
    most_groups: float | None = None,
    most_rate: float | None = None,
) -> float:
    """Bound the risk in prediction on any design, given the truth and a high enough objective.

    A Gaussian fit's loss is ``||X (b - beta)||^2``, averaged over b from the fit. In the other
    families it is the Renyi divergence of order 1/2, summed over the rows, which for Gaussian
    noise would be a quarter of that. The risk is the mean loss over data sets.

    The bound holds for every variational fit whose objective is at least `centred_objective`, be
    it a local optimum or no optimum at all. A converged fit can fall short of that, and far exceed
    the bound. The fit has ``intercept=False, standardize=False, average=False``, and no other
    option that changes the model. For the mean, the conditions must hold on every data set.

    Parameters
    ----------
    X : array, DataFrame or sparse matrix of shape (n, p)
        Of any rank, within a group too. A column of zeros is left out, as it is from a fit.
    groups : sequence, mapping or int
        One label per column, a mapping from group name to columns, or one group size.
    beta : array of shape (p,)
        The true coefficients.
    prior : Prior
        As it is given to the fit, with neither ``weights`` nor ``group_lam``. With known
        Gaussian noise it may leave ``lam`` and ``b0`` to be learned. With unknown noise, pass the
        numbers that the fit learned instead. In the other families it must be fixed.
    support : iterable of group labels, optional
        For a truth that is only nearly sparse, its large groups. The rest count as bias. By
        default it is every group in which `beta` is not zero. It needs known Gaussian noise.
    shortfall : float
        By how much the fit's objective may fall short of `centred_objective`: on average, or with
        a `level` on the data set at hand. Choose it without looking at the response.
    mean_field : bool
        With known Gaussian noise, False gives a larger bound, which holds for any distribution at
        all, with its ELBO as its objective. The true posterior is one, and under a fixed prior
        never falls short.
    level : float, optional
        Bounds the loss, and not its mean. The probability that a fit meets the conditions and yet
        exceeds the bound is then at most ``1 - level``.
    family : {"gaussian", "binomial", "poisson"}
        The last two need the paper's slab, and a fit that has converged.
    noise_variance : 1 or None
        The fit's. The true noise is standard normal; if it is known, it may be sub-Gaussian with
        that variance proxy. None is for a fit that estimates it, and needs a `level`.
    most_groups : float, optional
        With unknown noise, the fit's inclusion probabilities must add up to no more. By default
        it is half of the rows, over the largest group's size.
    most_rate : float, optional
        A Poisson fit must expect no more in any row, whichever one group is forced in. By default
        it is twice the greatest true rate.

    Raises
    ------
    ValueError
        If an input is not finite or has the wrong shape, or no theorem covers the model.
    """
    user = "risk_bound"
    truth = _read(X, groups, beta, prior, support, family, noise_variance, user)
    cost, tail = _cost(truth, family, shortfall, mean_field), _tail(level)
    if most_groups is not None and noise_variance is not None:
        raise ValueError("most_groups applies only with noise_variance=None.")
    if most_rate is not None and family != "poisson":
        raise ValueError("most_rate applies only to the Poisson family.")
    if not mean_field and (family != "gaussian" or noise_variance is None):
        raise ValueError("mean_field=False is covered only for Gaussian noise that is known.")
    if family != "gaussian":
        if prior.df:
            raise ValueError(f"In the {family} family, {user} covers only the paper's slab.")
        usual = (
            0.25 if family == "binomial" else _RATE_ROOM * np.exp(truth.matrix @ truth.beta).max()
        )
        curvature = usual if most_rate is None else check_positive("most_rate", most_rate)
        return renyi.risk(truth, cost, tail, curvature)
    if noise_variance is None:
        if level is None:
            raise ValueError("With unknown noise there is no bound on the mean; give a level.")
        usual = truth.matrix.shape[0] / (2 * truth.sizes.max())
        most = usual if most_groups is None else check_positive("most_groups", most_groups)
        return unknown_noise.risk(truth, prior, cost, 1 - level, most)
    if tail and (bias := float(np.linalg.norm(truth.bias()))):  # the noise may also follow that
        tail += math.log(2)
        cost += bias * math.sqrt(2 * tail)
    return truth.models(mean_field, tail).best_terms(cost).bound(cost)


def dimension_bound(
    X: Any,
    groups: Any,
    beta: Any,
    prior: Prior,
    *,
    shortfall: float = 0.0,
    mean_field: bool = True,
    level: float | None = None,
    family: str = "gaussian",
) -> float:
    """Bound the mean number of groups in a fit, on any design.

    That number is the sum of the inclusion probabilities. The arguments and conditions are those
    of `risk_bound`, and Gaussian noise must be known. In the other families the bound holds for
    any slab, and for any distribution whose ELBO is high enough.
    """
    truth = _read(X, groups, beta, prior, None, family, 1.0, "dimension_bound")
    cost, tail = _cost(truth, family, shortfall, mean_field), _tail(level)
    if family == "gaussian":
        return min(truth.models(mean_field, tail).dimension(cost), float(len(truth.columns)))
    return min(renyi.dimension(truth, cost, tail), float(len(truth.columns)))


def centred_objective(
    X: Any,
    y: Any,
    groups: Any,
    beta: Any,
    prior: Prior,
    *,
    support: Iterable[Hashable] | None = None,
    family: str = "gaussian",
    noise_variance: float | None = 1.0,
) -> float:
    """The objective that a fit must reach for `risk_bound` to hold, to compare with its ``elbo``.

    It is that of a variational distribution that includes just the groups of `support`, with
    their slabs centred on `beta`; with unknown noise, very nearly so. The arguments are those of
    `risk_bound`, and the response.
    """
    truth = _read(X, groups, beta, prior, support, family, noise_variance, "centred_objective")
    eta = truth.matrix @ truth.beta
    y = check_vector("y", y, len(eta))
    FAMILIES[family].check_response(y)
    if family != "gaussian":
        fit = renyi.log_likelihood(y, eta, family)
    elif noise_variance is None:
        fit = unknown_noise.log_likelihood(y - eta, prior)
    else:
        fit = -(y - eta) @ ((y - eta) / 2 + truth.bias()) - len(y) * math.log(2 * math.pi) / 2
    return float(fit - _cost(truth, family, 0.0, True) - truth.log_total)


def _read(
    X: Any, groups: Any, beta: Any, prior: Prior, support: Any, family: str, noise: Any, user: str
) -> Truth:
    """The truth, if a theorem covers the model."""
    check_choice("family", family, PAPER_FAMILIES)
    if noise is not None and (isinstance(noise, bool) or noise != 1):
        raise ValueError(
            f"noise_variance must be 1, or None if the fit estimates it; got {noise!r}. For "
            "another variance, divide X and y by its root."
        )
    if noise is None and family != "gaussian":
        raise ValueError("noise_variance applies only to the Gaussian family.")
    truth = Truth.read(X, groups, beta, prior, support, user)
    if family != "gaussian" or noise is None:
        if prior.lam == "auto" or prior._learns_b0:
            raise ValueError(
                f"{user} covers a learned prior only for Gaussian noise that is known. Give "
                "numbers for lam and b0, as in Prior(lam=1.0)."
            )
        if support is not None:
            raise ValueError("support is covered only for Gaussian noise that is known.")
    return truth


def _cost(truth: Truth, family: str, shortfall: Any, mean_field: Any) -> float:
    if (
        isinstance(shortfall, bool)
        or not isinstance(shortfall, Real)
        or not 0 <= float(shortfall) < 1e300
    ):
        raise ValueError(f"shortfall must be a finite number, 0 or more; got {shortfall!r}.")
    check_choice("mean_field", mean_field, [True, False])
    return float(shortfall) + (truth.cost() if family == "gaussian" else renyi.cost(truth, family))


def _tail(level: float | None) -> float:
    return 0.0 if level is None else -math.log1p(-check_level(level))
