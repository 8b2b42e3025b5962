"""Drawing the coefficients of one model, given its slabs' precisions.

Under the expansion they are normal. Unless that is exact, they are drawn by the generalised
elliptical slice sampler of Nishihara, Murray and Adams. It widens the normal to a t distribution,
without which it would stick in a long tail, such as separated classes give.
"""

from typing import NamedTuple

import numpy as np

from gsvb._engine.chain.likelihood import Rows, excess, excess_at, multiply
from gsvb._engine.chain.stream import Stream, normal, uniform
from gsvb._engine.chain.swept import Pool, Swept
from gsvb._numerics.compile import kernel_part
from gsvb._numerics.types import FloatArray

_LEAST_FREEDOM = 4.0  # the t has this many degrees of freedom, and one for each coefficient


class Ellipse(NamedTuple):
    """Space for the ellipse through the coefficients and a fresh draw, about the normal's mean."""

    deviation: FloatArray  # of the fresh draw from the mean, over the pool's columns
    by_row: FloatArray  # a deviation, over the model's
    scores: FloatArray  # the coefficients' deviation, in coordinates where the normal is standard
    fresh: FloatArray  # the fresh draw's, likewise
    centre: FloatArray  # X times the mean
    axis: FloatArray  # X times the deviation
    trial: FloatArray  # X times a point of the ellipse


def empty_ellipse(pool: Pool) -> Ellipse:
    return Ellipse(*np.zeros((4, len(pool.linear))), *np.zeros((3, pool.design.n_rows)))


@kernel_part
def draw_coefficients(
    pool: Pool,
    rows: Rows | None,
    swept: Swept,
    ellipse: Ellipse,
    coefficients: FloatArray,
    draws: FloatArray,
    noise: float,
    stream: Stream,
) -> float:
    """Update the coefficients of a rebuilt model once for each row of `draws`. Returns `excess`."""
    mean, deviation, count, height = swept.mean, ellipse.deviation, swept.used[0], 0.0
    if rows is not None:
        _standardise(swept, ellipse, coefficients)
        multiply(pool, mean, ellipse.centre)
        height = excess_at(pool, rows, coefficients)
    for draw in range(len(draws)):
        cosine, sine = 0.0, 1.0
        if rows is None:
            _draw_deviation(swept, ellipse, noise, stream)
        else:
            _draw_deviation(swept, ellipse, _draw_variance(ellipse.scores[:count], stream), stream)
            multiply(pool, deviation, ellipse.axis)
            cosine, sine, height = _slice(rows, ellipse, count, height, stream)
        for j in range(len(mean)):
            coefficients[j] = mean[j] + cosine * (coefficients[j] - mean[j]) + sine * deviation[j]
            draws[draw, j] = coefficients[j]
    return height


@kernel_part
def _standardise(swept: Swept, ellipse: Ellipse, coefficients: FloatArray) -> None:
    count, rest, scores = swept.used[0], ellipse.by_row, ellipse.scores
    for row in range(count):
        rest[row] = coefficients[swept.columns[row]] - swept.mean[swept.columns[row]]
    for row in range(count - 1, -1, -1):
        scores[row] = rest[row] / swept.root[row, row]
        for other in range(row):
            rest[other] -= scores[row] * swept.root[row, other]


@kernel_part
def _draw_variance(scores: FloatArray, stream: Stream) -> float:
    """The t is a normal with an inverse-gamma variance. Draw that, given the scores."""
    squares, product, chi_squared = _LEAST_FREEDOM + len(scores), 1.0, 0.0
    for score in scores:
        squares += score**2
    for _ in range(int(_LEAST_FREEDOM) // 2 + len(scores)):
        product *= uniform(stream)
        if product < 1e-200:  # logarithms are slow, so few are taken
            chi_squared, product = chi_squared - 2.0 * np.log(product), 1.0
    return squares / (chi_squared - 2.0 * np.log(product))


@kernel_part
def _draw_deviation(swept: Swept, ellipse: Ellipse, variance: float, stream: Stream) -> None:
    deviation, by_row, fresh = ellipse.deviation, ellipse.by_row, ellipse.fresh
    for row in range(swept.used[0]):
        fresh[row], by_row[row] = np.sqrt(variance) * normal(stream), 0.0
        for other in range(row + 1):
            by_row[other] += fresh[row] * swept.root[row, other]
    for j in range(len(deviation)):
        deviation[j] = by_row[swept.rows[j]] if swept.rows[j] >= 0 else 0.0


@kernel_part
def _slice(
    rows: Rows, ellipse: Ellipse, count: int, height: float, stream: Stream
) -> tuple[float, float, float]:
    """Move the scores and `rows.fit`. Returns the angle's cosine and sine, and the `excess`."""
    fit, centre, axis, trial = rows.fit, ellipse.centre, ellipse.axis, ellipse.trial
    least = height + _normal_over_t(ellipse, count, 1.0, 0.0) + np.log(uniform(stream))
    angle = 2.0 * np.pi * uniform(stream)
    low, high = angle - 2.0 * np.pi, angle
    while True:
        cosine, sine = np.cos(angle), np.sin(angle)
        for i in range(len(fit)):
            trial[i] = centre[i] + cosine * (fit[i] - centre[i]) + sine * axis[i]
        height = excess(rows, trial)
        if height + _normal_over_t(ellipse, count, cosine, sine) > least or high - low < 1e-12:
            break
        low, high = (angle, high) if angle < 0.0 else (low, angle)
        angle = low + (high - low) * uniform(stream)
    for i in range(len(fit)):
        fit[i] = trial[i]
    for row in range(count):
        ellipse.scores[row] = cosine * ellipse.scores[row] + sine * ellipse.fresh[row]
    return cosine, sine, height


@kernel_part
def _normal_over_t(ellipse: Ellipse, count: int, cosine: float, sine: float) -> float:
    """The log of the ratio of their densities at a point of the ellipse, but for a constant."""
    squares, freedom = 0.0, _LEAST_FREEDOM + count
    for row in range(count):
        squares += (cosine * ellipse.scores[row] + sine * ellipse.fresh[row]) ** 2
    return ((freedom + count) * np.log1p(squares / freedom) - squares) / 2.0
