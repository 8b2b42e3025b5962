"""The risk of a posterior, and its worst case."""

import math
from collections.abc import Callable
from numbers import Real

import numpy as np
from scipy.optimize import minimize_scalar

from gsvb import Prior
from gsvb._inputs.checks import check_choice
from gsvb._numerics.types import FloatArray
from theory_checks._orthogonal.group import LARGEST, Group
from theory_checks._orthogonal.sizes import check_sizes
from theory_checks._orthogonal.sphere import log_length_density, misalignment


def orthogonal_risk(
    M: int,
    m: int,
    s: int,
    signal: float,
    prior: Prior,
    *,
    n: float = 1,
    posterior: str = "variational",
    loss: str = "posterior",
) -> float:
    """The expected squared prediction error on an orthogonal design, without simulation.

    The design has ``X'X = n I`` and the noise variance is known to be 1. The result is an
    integral in one dimension, and is accurate to a relative 1e-4 or better.

    Parameters
    ----------
    M, m, s : int
        Groups (up to 1e300), columns in each (up to 500), and groups that are not zero.
    signal : float
        ``||X_k beta_k||`` for each of those s groups, from 0 to 1e8.
    prior : Prior
        With numbers for ``lam`` and ``b0`` (or ``b0=None``, which means M), and neither
        ``weights`` nor ``group_lam``.
    n : float
        The squared length of each column. It matters only through ``lam / sqrt(n)``.
    posterior : {"variational", "true"}
        The first is what `gsvb.fit` gives, with either ``covariance``, when it is called with
        ``noise_variance=1, intercept=False, standardize=False``.
    loss : {"posterior", "mean"}
        ``||X (beta - beta_0)||^2`` averaged over the posterior, or at the posterior's mean.

    Returns
    -------
    float
        The expectation of the loss over the data.

    Raises
    ------
    ValueError
        If a size is out of range, or the prior is learned from the data or differs by group.
    """
    M, m, s = check_sizes(M, m, s)
    check_choice("loss", loss, ["posterior", "mean"])
    if isinstance(signal, bool) or not isinstance(signal, Real) or not 0 <= signal <= LARGEST:
        raise ValueError(f"signal must be a number from 0 to {LARGEST:g}; got {signal!r}.")
    return total_risk(Group.of(M, m, prior, n, posterior), M, s, float(signal), loss)


def total_risk(group: Group, M: int, s: int, signal: float, loss: str) -> float:
    """The risk of s groups with this signal and M - s with none."""
    return group_risk(group, signal, loss, s) + group_risk(group, 0.0, loss, M - s)


def group_risk(group: Group, signal: float, loss: str, count: int = 1) -> float:
    """The risk of `count` groups with one signal.

    Given the length t, the error of an estimate ``g z`` is ``(g t - signal)^2`` from its length
    and ``2 g t signal (1 - E cos)`` from its direction. No term is negative, so none cancel.
    """
    if not count:
        return 0.0
    log_count, log_signal = math.log(count), math.log(signal) if signal else -math.inf
    t, log_weight, log_in, log_out, kept, lost, spread = group.lengths_for(signal, log_count)
    log_mass = log_weight + log_length_density(group.m, signal, t) + log_count
    turned = 2 * kept * t * signal * misalignment(group.m, t * signal)
    error = np.where(kept < 0.5, kept * t - signal, t - signal - lost * t)
    if loss == "posterior":
        included = np.exp(log_mass + log_in) @ (spread + error**2 + turned)
        return float(included + np.exp(log_mass + log_out + 2 * log_signal).sum())
    # The mass goes inside the square, where it keeps a tiny inclusion from underflowing.
    scaled = np.exp(log_mass / 2 + log_in) * error - np.exp(log_mass / 2 + log_out + log_signal)
    return float(scaled @ scaled + np.exp(log_mass + log_in) @ turned)


def worst_risk(group: Group, M: int, s: int, loss: str) -> tuple[float, float]:
    """The largest risk over all truths with at most s groups, and the signal that attains it.

    Risks add over groups, so every true group takes the same signal. It is infinite where the
    risk is largest in the limit of strong signals.
    """
    top = group.boundary + 4
    signals = np.append(np.linspace(0, top, 12), top * np.array([1.5, 3.0, 10.0]))
    peak = maximise(lambda signal: group_risk(group, signal, loss), signals)
    # A very strong group has unit variance in each direction. The paper's slab also shrinks it.
    strong = math.exp(2 * group.log_rate) * (not group.df) + group.m * (
        2 if loss == "posterior" else 1
    )
    risk, signal = max(peak, (strong, math.inf))
    return s * risk + group_risk(group, 0.0, loss, M - s), signal


def maximise(function: Callable[[float], float], signals: FloatArray) -> tuple[float, float]:
    """The largest value and its signal, sought between the neighbours of the best of `signals`."""
    best = int(np.argmax([function(signal) for signal in signals]))
    found = minimize_scalar(
        lambda signal: -function(signal),
        bounds=(signals[max(best - 1, 0)], signals[min(best + 1, len(signals) - 1)]),
        options={"xatol": 1e-3},
    )
    return -float(found.fun), float(found.x)
