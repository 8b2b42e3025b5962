"""Metropolis-Hastings births and deaths, for the groups that `tailoring` has fitted.

Whatever its state, such a group is proposed to be out or, as often, to be in with fresh
coefficients. Along each axis of its fit they follow a t with two degrees of freedom, whose long
tails reach as far as a likelihood that never falls. Only the intercept makes room.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gsvb._engine.chain.likelihood import Rows, log_likelihood_at
from gsvb._engine.chain.scales import draw_precision
from gsvb._engine.chain.stream import Stream, uniform
from gsvb._engine.chain.swept import Pool
from gsvb._engine.chain.tailoring import Proposal
from gsvb._model.slab import penalty
from gsvb._numerics.compile import kernel_part
from gsvb._numerics.types import FloatArray, IntArray

TRIES = 2  # for each group in a round


class Births(NamedTuple):
    """The fields of all the proposals, laid out as the pool's groups and columns are."""

    groups: IntArray  # the places of those that have one
    shifts: FloatArray
    means: FloatArray
    scales: FloatArray
    slopes: FloatArray
    axes: FloatArray  # flat square blocks


def lay_out(proposals: Sequence[Proposal], pool: Pool, places: dict[int, int]) -> Births:
    starts, corners = pool.design.starts, pool.design.corners
    groups = np.array([places[each.group] for each in proposals], np.int64)
    means, scales, slopes = by_column = np.zeros((3, starts[-1]))
    births = Births(groups, np.zeros(len(starts)), means, scales, slopes, np.zeros(corners[-1]))
    for k, each in zip(groups, proposals, strict=True):
        by_column[:, starts[k] : starts[k + 1]] = each.mean, each.scales, each.slopes
        births.shifts[k], births.axes[corners[k] : corners[k + 1]] = each.shift, each.axes.ravel()
    return births


@kernel_part
def birth_or_death(
    pool: Pool,
    rows: Rows | None,
    births: Births,
    coefficients: FloatArray,
    precisions: FloatArray,
    trial: FloatArray,
    stream: Stream,
) -> None:
    """Give each group its turns. The swept model must then be rebuilt."""
    if rows is None:
        return
    height = log_likelihood_at(pool, rows, coefficients) if len(births.groups) else 0.0
    for turn in range(TRIES * len(births.groups)):
        k, enters = births.groups[turn // TRIES], uniform(stream) < 0.5
        if not (enters or precisions[k] > 0.0):
            continue
        squares = _propose(
            pool, births, k, enters, precisions[k] > 0.0, coefficients, trial, stream
        )
        reached = log_likelihood_at(pool, rows, trial)
        gain = reached - height - precisions[0] * (trial[0] ** 2 - coefficients[0] ** 2) / 2.0
        gain += _log_weight(pool, births, k, trial, precisions) if enters else 0.0
        gain -= _log_weight(pool, births, k, coefficients, precisions) if precisions[k] else 0.0
        if np.log(uniform(stream)) < gain:
            precisions[k] = draw_precision(pool.laws, k, squares, stream) if enters else 0.0
            height = reached
            for j in range(len(trial)):
                coefficients[j] = trial[j]


@kernel_part
def _propose(
    pool: Pool,
    births: Births,
    k: int,
    enters: bool,
    was_in: bool,
    coefficients: FloatArray,
    trial: FloatArray,
    stream: Stream,
) -> float:
    """Write the coefficients after the move, and return the group's squared norm."""
    first, last, corner = pool.design.starts[k], pool.design.starts[k + 1], pool.design.corners[k]
    for j in range(len(trial)):
        trial[j] = births.means[j] * enters if first <= j < last else coefficients[j]
    for axis in range(last - first if enters else 0):
        rank = uniform(stream)
        distance = births.scales[first + axis] * (2 * rank - 1) / np.sqrt(2 * rank * (1 - rank))
        for j in range(last - first):
            trial[first + j] += distance * births.axes[corner + axis * (last - first) + j]
    trial[0] += births.shifts[k] * (enters - 1.0 * was_in)
    squares = 0.0
    for j in range(first, last):
        trial[0] += births.slopes[j] * (trial[j] - coefficients[j])
        squares += trial[j] ** 2
    return squares


@kernel_part
def _log_weight(
    pool: Pool, births: Births, k: int, coefficients: FloatArray, precisions: FloatArray
) -> float:
    """The prior of the group's being in with these coefficients, over their proposal."""
    first, last, corner = pool.design.starts[k], pool.design.starts[k + 1], pool.design.corners[k]
    place, siblings, squares, total = pool.places[k], 0, 0.0, 0.0
    for other in range(pool.fixed, len(precisions)):
        siblings += other != k and pool.places[other] == place and precisions[other] > 0.0
    for axis in range(last - first):
        distance, scale = 0.0, births.scales[first + axis]
        for j in range(last - first):
            deviation = coefficients[first + j] - births.means[first + j]
            distance += deviation * births.axes[corner + axis * (last - first) + j]
        total += np.log(scale / np.sqrt(2.0 * np.pi)) + 1.5 * np.log(2.0 + (distance / scale) ** 2)
        squares += coefficients[first + axis] ** 2
    total += penalty(pool.laws, k, pool.moments[k]) - penalty(pool.laws, k, squares)
    return total + pool.jump_constants[k] + pool.steps[place + siblings]
