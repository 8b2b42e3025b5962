"""The group update for Poisson counts, by damped Newton steps.

With the other groups fixed, a slab maximises

    counts' mu - sum_i exp(base_i + x_i' mu + x_i' Sigma x_i / 2) + log det(Sigma) / 2
        - penalty(tr Sigma + ||mu||^2).

Replacing the penalty by its tangent, of slope w / 2, gives a lower bound that touches it and is
concave in (mu, Sigma). Each step moves towards ``Sigma = (H + w I)^-1`` and the Newton point
for mu. The exponents are linear along that line, so a line search needs no further pass over X.

In the exponents, each row of X may be multiplied by a tilt, as other families need.
"""

import numpy as np

from gsvb._engine.ascent.slabs import SlabPrior, Slabs, best_inclusion
from gsvb._model.slab import touching_precision
from gsvb._numerics.blocks import combine, gram, invert, log_determinant, project, square, total_of
from gsvb._numerics.compile import kernel, kernel_part
from gsvb._numerics.design import Design, slots
from gsvb._numerics.exp import exp
from gsvb._numerics.moments import log_mixtures, slab_exponents
from gsvb._numerics.tilts import Tilts, gather_tilted, scatter_tilted
from gsvb._numerics.types import FloatArray, IntArray

_MOST_STEPS = 100  # two or three are usual; this only ends a loop that rounding has stalled


@kernel
def exponential_sweep(
    design: Design,
    order: IntArray,
    tilts: Tilts,
    counts: FloatArray,
    log_rate: FloatArray,
    prior: SlabPrior,
    slabs: Slabs,
    diagonal: bool,
    accuracy: float,
) -> tuple[float, float]:
    """Update groups in turn, keeping `log_rate` current. Returns as `quadratic_sweep` does."""
    slot = slots(design)
    shifts, totals = np.zeros(len(tilts.values)), np.zeros(len(tilts.values))
    largest_move = largest_flip = 0.0
    for i in range(len(log_rate) if design.is_sparse else 0):
        totals[tilts.kinds[i]] += np.exp(log_rate[i])
    for k in order:
        block, rows = gather_tilted(design, k, slot, tilts)
        first, size, before = design.starts[k], len(block), slabs.inclusion[k]
        mean, linear = slabs.mean[first : first + size], counts[first : first + size]
        covariance, old = square(slabs.covariance, design.corners, k, size), mean.copy()
        exponents = slab_exponents(block, mean, covariance)
        base = _local_log_rates(log_rate, shifts, totals, rows, tilts, len(exponents))
        was = log_mixtures(before, exponents)
        rates, spike = np.empty(len(base)), np.empty(len(base))
        for i in range(len(base)):
            base[i] -= was[i]
            spike[i] = exp(base[i])

        without = total_of(spike)
        _rein_in(base, without, exponents, mean, covariance, rates)
        for _ in range(_MOST_STEPS):
            w = touching_precision(prior.laws, k, _moment(mean, covariance))
            step = _newton_step(
                block, linear, base, exponents, rates, mean, covariance, w, diagonal
            )
            if step <= accuracy:
                break

        slabs.moment[k], slabs.log_det[k] = _moment(mean, covariance), log_determinant(covariance)
        gain = without - total_of(rates)
        for j in range(size):
            gain += linear[j] * mean[j]
        gamma = slabs.inclusion[k] = best_inclusion(prior, slabs, k, gain)
        change = log_mixtures(gamma, exponents)
        for i in range(len(base)):
            change[i] -= was[i]
        scatter_tilted(change, rows, tilts, log_rate, shifts)
        totals[:] = 0.0
        for i in range(len(base) if design.is_sparse else 0):
            kind = tilts.kinds[rows[i]] if i < len(rows) else i - len(rows)
            totals[kind] += (1.0 - gamma) * spike[i] + gamma * rates[i]
        move = 0.0
        for j in range(size):
            move += (gamma * mean[j] - before * old[j]) ** 2 / covariance[j, j]
        largest_move, largest_flip = max(largest_move, move), max(largest_flip, abs(gamma - before))
    for i in range(len(log_rate)):
        log_rate[i] += shifts[tilts.kinds[i]]
    return np.sqrt(largest_move), largest_flip


@kernel
def exponential_intercept(
    count: float,
    tilts: FloatArray,
    rates: FloatArray,
    centred_intercept: float,
    variance: float,
    prior_variance: float,
) -> tuple[float, float]:
    """The change in the intercept, given from its prior mean, and its new variance.

    `rates` are the present totals for each of the `tilts`. The steps are those of a slab.
    """
    rates, trial, start = rates.copy(), np.empty(len(rates)), centred_intercept
    for _ in range(_MOST_STEPS):
        gradient, precision = count - centred_intercept / prior_variance, 1.0 / prior_variance
        for kind, tilt in enumerate(tilts):
            gradient -= tilt * rates[kind]
            precision += tilt**2 * rates[kind]
        step, widen = gradient / precision, 1.0 / precision - variance
        for _ in range(60):
            gain = count * step - (step * (2.0 * centred_intercept + step) + widen) / (
                2.0 * prior_variance
            )
            gain += 0.5 * np.log1p(widen / variance) if variance else 1.0
            for kind, tilt in enumerate(tilts):
                trial[kind] = rates[kind] * np.expm1(tilt * (step + 0.5 * tilt * widen))
                gain -= trial[kind]
            if gain >= 0.0:
                break
            step, widen = 0.5 * step, 0.5 * widen
        if not gain >= 0.0:
            break
        centred_intercept, variance = centred_intercept + step, variance + widen
        for kind in range(len(rates)):
            rates[kind] += trial[kind]
        if gain < 1e-8:
            break
    return centred_intercept - start, variance


@kernel_part
def _local_log_rates(
    log_rate: FloatArray,
    shifts: FloatArray,
    totals: FloatArray,
    rows: IntArray,
    tilts: Tilts,
    size: int,
) -> FloatArray:
    """The log rates of a gathered block's rows, then of all other rows of each kind together."""
    local = np.empty(size)
    for position, i in enumerate(rows):
        local[position] = log_rate[i] + shifts[tilts.kinds[i]]
    if size > len(rows):
        others = totals.copy()
        for position, i in enumerate(rows):
            others[tilts.kinds[i]] -= np.exp(local[position])
        for kind in range(len(others)):
            local[len(rows) + kind] = np.log(max(others[kind], 1e-300))
    return local


@kernel_part
def _moment(mean: FloatArray, covariance: FloatArray) -> float:
    total = 0.0
    for j in range(len(mean)):
        total += covariance[j, j] + mean[j] ** 2
    return total


@kernel_part
def _rein_in(
    base: FloatArray,
    without: float,
    exponents: FloatArray,
    mean: FloatArray,
    covariance: FloatArray,
    rates: FloatArray,
) -> None:
    """Compute the slab's rates, first shrinking a stale slab that would make them overflow."""
    for _ in range(_MOST_STEPS):
        for i in range(len(base)):
            rates[i] = exp(base[i] + exponents[i])
        if total_of(rates) <= 1e30 * (without + 1.0):
            return
        for i in range(len(base)):
            exponents[i] *= 0.5
        for j in range(len(mean)):
            mean[j] *= 0.5
            for other in range(len(mean)):
                covariance[j, other] *= 0.5


@kernel_part
def _newton_step(
    block: FloatArray,
    counts: FloatArray,
    base: FloatArray,
    exponents: FloatArray,
    rates: FloatArray,
    mean: FloatArray,
    covariance: FloatArray,
    w: float,
    diagonal: bool,
) -> float:
    """Improve a slab in place, and return the full step's length in standard deviations."""
    size = len(mean)
    precision, gradient = gram(block, rates), project(block, rates)
    for j in range(size):
        precision[j, j] += w
        gradient[j] = counts[j] - gradient[j] - w * mean[j]
    widen = invert(precision, w)
    step = combine(widen, gradient)
    decrement = linear = quadratic = length = 0.0
    for j in range(size):
        if diagonal:
            widen[j] = 0.0
            widen[j, j] = 1.0 / precision[j, j]
        for other in range(size):
            widen[j, other] -= covariance[j, other]
        decrement += step[j] * gradient[j]
        linear += (counts[j] - w * mean[j]) * step[j] - 0.5 * w * widen[j, j]
        quadratic += 0.5 * w * step[j] ** 2
        length += (widen[j, j] / covariance[j, j]) ** 2
    length = np.sqrt(max(decrement, 0.0) + length)

    direction = slab_exponents(block, step, widen)
    trial, trial_rates = np.empty((size, size)), np.empty(len(rates))
    log_det, share = log_determinant(covariance), 1.0
    for _ in range(60):
        gain = share * (linear - share * quadratic)
        scale = 0.0
        for i in range(len(rates)):
            trial_rates[i] = exp(base[i] + exponents[i] + share * direction[i])
            gain -= trial_rates[i] - rates[i]
            scale += rates[i] * (1.0 + abs(base[i]) + abs(exponents[i]))
        for j in range(size):
            for other in range(size):
                trial[j, other] = covariance[j, other] + share * widen[j, other]
        gain += 0.5 * (log_determinant(trial) - log_det)
        if gain >= 0.1 * share * decrement - 1e-15 * (scale + abs(log_det) + size):
            for i in range(len(rates)):
                exponents[i] += share * direction[i]
                rates[i] = trial_rates[i]
            for j in range(size):
                mean[j] += share * step[j]
                for other in range(size):
                    covariance[j, other] = trial[j, other]
            return length
        share *= 0.5
    return 0.0
