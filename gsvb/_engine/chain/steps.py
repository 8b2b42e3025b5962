"""One step between models: take a group out, or none, and put one in, or none.

What goes in is drawn from its conditional distribution under the quadratic likelihood, with all
the coefficients integrated out. So one Gibbs move adds, drops and swaps.

The slab is a normal with a random precision. The place that is being filled carries a stretch z,
which gives each candidate the variance ``exp(z / sqrt(a))`` times its typical one, where
``a = (m + 1) / 2``. An empty place has a logistic z, and the candidates are weighted by their prior
of z over that. So the slab is exact.
"""

from typing import NamedTuple

import numpy as np

from gsvb._engine.chain.stream import Stream, normal, uniform
from gsvb._engine.chain.swept import Pool, Swept
from gsvb._engine.scan.entries import backward, factorise, forward
from gsvb._numerics.compile import kernel_part
from gsvb._numerics.exp import exp
from gsvb._numerics.types import FloatArray, IntArray

NONE = 0  # in the place of a group; the intercept, which has this number, never enters or leaves


class Choice(NamedTuple):
    """What could fill the place that a group has left, and space to work it out in."""

    probabilities: FloatArray  # of each group, and of NONE
    means: FloatArray  # of each candidate's coefficients, if it enters
    precisions: FloatArray  # of its slab
    freed: FloatArray  # L^-1 C H for the leaving group's rows, and then L^-1 of its mean
    leaver: FloatArray  # L, the factor of its covariance
    factor: FloatArray
    work: FloatArray
    reached: FloatArray  # the coefficients after a move
    moved: FloatArray  # the members', by rows
    moving: FloatArray  # the probability that each group's step changes the model, if known
    counts: IntArray  # of the groups that stay, at their parent's place


def empty_choice(pool: Pool) -> Choice:
    sizes, width = np.diff(pool.design.starts), len(pool.linear)
    largest = sizes[pool.fixed :].max(initial=1)
    return Choice(
        probabilities=np.zeros(len(sizes)),
        means=np.zeros(width),
        precisions=np.zeros(len(sizes)),
        freed=np.zeros((width + 1, largest)),
        leaver=np.zeros((largest, largest)),
        factor=np.zeros((largest, largest)),
        work=np.zeros(largest),
        reached=np.zeros(width),
        moved=np.zeros(width),
        moving=np.zeros(len(sizes)),
        counts=np.zeros(len(pool.steps), np.int64),
    )


@kernel_part
def weigh(
    pool: Pool,
    swept: Swept,
    precisions: FloatArray,
    leaving: int,
    noise: float,
    choice: Choice,
    stream: Stream,
) -> None:
    """Fill in the choice that follows when a group leaves, or NONE does."""
    starts, corners, rows = pool.design.starts, pool.design.corners, swept.rows
    (rates, spreads, powers), typical, constants = pool.laws[:3], pool.typical, pool.constants
    blocks, gradient = swept.blocks, swept.gradient
    probabilities, means, offered, freed, _, factor, work = choice[:7]
    width = _free(pool, swept, leaving, choice)
    if leaving == NONE:
        stretch = -np.log(1.0 / uniform(stream) - 1.0)
    else:
        stretch = np.sqrt((width + 1) / 2) * np.log(typical[leaving] / precisions[leaving])
    top = probabilities[NONE] = -abs(stretch) - 2.0 * np.log1p(np.exp(-abs(stretch)))
    places, counts = pool.places, choice.counts
    for k in range(pool.fixed, len(places)):
        counts[places[k]] = 0
    for k in range(pool.fixed, len(places)):
        counts[places[k]] += rows[starts[k]] >= 0 and k != leaving
    known, log_ratio, ratio, log_noise = 0, 0.0, 1.0, np.log(noise)
    for k in range(1, len(probabilities)):
        first, size, probabilities[k] = starts[k], starts[k + 1] - starts[k], -np.inf
        if rows[first] >= 0 and k != leaving:
            continue
        if size != known:
            known, log_ratio = size, stretch / np.sqrt((size + 1) / 2)
            ratio = np.exp(-log_ratio)
        offered[k] = w = typical[k] * ratio
        _widened(blocks, gradient, freed, first, size, corners[k], width, factor, work)
        log_det, squares = factorise(factor, size, w * noise), forward(factor, size, work)
        backward(factor, size, work)
        for j in range(size):
            means[first + j] = work[j]
        mixing = 2.0 * powers[k] * log_ratio + (rates[k] ** 2 / w if rates[k] else spreads[k] * w)
        twice = size * log_noise + log_det + squares / noise - mixing
        probabilities[k] = constants[k] + twice / 2.0 + pool.steps[places[k] + counts[places[k]]]
        top = max(top, probabilities[k])
    total = 0.0
    for k in range(len(probabilities)):
        probabilities[k] = exp(probabilities[k] - top)
        total += probabilities[k]
    for k in range(len(probabilities)):
        probabilities[k] /= total


@kernel_part
def _free(pool: Pool, swept: Swept, leaving: int, choice: Choice) -> int:
    """Work out what a leaving group frees, and return its size."""
    if leaving == NONE:
        return 0
    first = pool.design.starts[leaving]
    rows = swept.rows
    freed = choice.freed
    leaver = choice.leaver
    width = pool.design.starts[leaving + 1] - first
    covariance = swept.covariance
    response = swept.response
    for j in range(width):
        for other in range(j + 1):
            leaver[j, other] = covariance[rows[first + j], rows[first + other]]
    factorise(leaver, width, 1e-300)
    for j in range(width):
        row = rows[first + j]
        for column in range(len(freed)):
            rest = response[row, column] if column < len(rows) else swept.mean[first + j]
            for inner in range(j):
                rest -= leaver[j, inner] * freed[column, inner]
            freed[column, j] = rest * leaver[j, j]
    return width


@kernel_part
def _widened(
    blocks: FloatArray,
    gradient: FloatArray,
    freed: FloatArray,
    first: int,
    size: int,
    corner: int,
    width: int,
    matrix: FloatArray,
    vector: FloatArray,
) -> None:
    """Write out a candidate's A and g as they are once a group of this width has left."""
    for j in range(size):
        total = gradient[first + j]
        for inner in range(width):
            total += freed[first + j, inner] * freed[len(freed) - 1, inner]
        vector[j] = total
        for other in range(j + 1):
            total = blocks[corner + j * size + other]
            for inner in range(width):
                total += freed[first + j, inner] * freed[first + other, inner]
            matrix[j, other] = total


@kernel_part
def pick(probabilities: FloatArray, share: float) -> int:
    """The place at which the running total of the probabilities passes `share`."""
    last = NONE
    for k in range(len(probabilities)):
        if probabilities[k] > 0.0:
            last, share = k, share - probabilities[k]
            if share < 0.0:
                break
    return last


@kernel_part
def propose(
    pool: Pool,
    swept: Swept,
    choice: Choice,
    leaving: int,
    entering: int,
    coefficients: FloatArray,
    noise: float,
    stream: Stream,
) -> None:
    """Write the coefficients after a move: the newcomer's are drawn, and others make room."""
    starts, factor, work = pool.design.starts, choice.factor, choice.work
    first, result = starts[entering], choice.reached
    for j in range(len(result)):
        result[j] = 0.0
    size = 0 if entering == NONE else starts[entering + 1] - first
    width = 0 if leaving == NONE else starts[leaving + 1] - starts[leaving]
    corner = pool.design.corners[entering]
    _widened(swept.blocks, swept.gradient, choice.freed, first, size, corner, width, factor, work)
    factorise(factor, size, choice.precisions[entering] * noise)
    for j in range(size):
        work[j] = np.sqrt(noise) * normal(stream)
    backward(factor, size, work)
    for j in range(size):
        result[first + j] = choice.means[first + j] + work[j]
    make_room(pool, swept, choice, leaving, coefficients, 1.0, first, first + size)


@kernel_part
def make_room(
    pool: Pool,
    swept: Swept,
    choice: Choice,
    leaving: int,
    members: FloatArray,
    weight: float,
    first: int,
    last: int,
) -> None:
    """Write the members' coefficients as they are once a group has left and others have entered.

    They start as `weight` times `members`. The newcomers' are in ``choice.reached[first:last]``.
    """
    used, columns, rows, covariance, response = swept[:5]
    result, moved, work = choice.reached, choice.moved, choice.work
    newcomers = result[first:last]  # only a loop that counts from zero is vectorised
    for row in range(used[0]):
        total, way = weight * members[columns[row]], response[row, first:last]
        for j in range(len(newcomers)):
            total -= way[j] * newcomers[j]
        moved[row] = total
    begin = pool.design.starts[leaving]
    width = 0 if leaving == NONE else pool.design.starts[leaving + 1] - begin
    for j in range(width):
        work[j] = moved[rows[begin + j]]
    forward(choice.leaver, width, work)
    backward(choice.leaver, width, work)
    for j in range(width):
        way, distance = covariance[rows[begin + j]], work[j]
        for row in range(used[0]):
            moved[row] -= way[row] * distance
    for row in range(used[0]):
        result[columns[row]] = 0.0 if begin <= columns[row] < begin + width else moved[row]
