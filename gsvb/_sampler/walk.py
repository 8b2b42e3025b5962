"""A walk through many models under the surrogate, at a cost that does not grow with the rows.

Given the slabs' variances the surrogate's posterior is normal, so the coefficients integrate
out, and a group's Bayes factor can be read from the last rows of a Cholesky factor. The walk
opens one place after another, and lets groups compete for it. It is reversible for the
surrogate's posterior, so one Metropolis-Hastings step at its end makes it exact (Liu's
surrogate transition method).
"""

from typing import NamedTuple

import numpy as np

from gsvb._numerics.blocks import combine
from gsvb._numerics.compile import kernel_part, kernel_part_in_place
from gsvb._numerics.design import Design
from gsvb._numerics.types import BoolArray, FloatArray, IntArray
from gsvb._sampler.model import Model, Surrogate, add, assemble, backward, forward, products
from gsvb._sampler.target import LEVEL, Target, draw_precision, expand, log_scale_ratio

EMPTY = -1  # stands for no group
_OFFERS = 8  # for each place, as opening one costs as much as several offers


class Tuning(NamedTuple):
    """What the warm-up learns. It changes how fast a chain mixes, not what it converges to."""

    surrogate: Surrogate
    entries: FloatArray  # the running total, from zero, of each group's chance at an empty place
    places: int  # that a walk opens
    vacancy: float  # the share of those that are empty
    flips: int
    step: float


class Stack(NamedTuple):
    """A model's columns in an order that the walk changes. The arrays have room to spare."""

    members: IntArray
    precision: FloatArray
    whitened: FloatArray  # two rows: L' times the mean, and L' times the distance from it
    factor: FloatArray  # L


@kernel_part
def walk(
    target: Target, model: Model, tuning: Tuning, rng: np.random.Generator
) -> tuple[Model, float]:
    """The model at the end of a walk, and the probability with which to accept it."""
    surrogate, widest = tuning.surrogate, target.widest
    size, stack = len(model.members), _stack(model, surrogate)
    taken = np.zeros(len(target.rates) + 1, np.bool_)  # the spare entry is for LEVEL and EMPTY
    for member in model.members:
        taken[target.owners[member]] = True
    stack = _with_room(stack, size, size + 2 * widest)
    for _ in range(tuning.places):
        if size + widest > len(stack.factor):
            stack = _with_room(stack, size, 2 * size + widest)
        size = _open_place(target, tuning, stack, size, taken, model.noise, rng)
    beta = backward(stack.factor, add(stack.whitened[0, :size], 1.0, stack.whitened[1, :size]))
    end = assemble(target, surrogate, model, stack.members[:size], stack.precision[:size], beta)
    change = _error(target, surrogate, end) - _error(target, surrogate, model)
    return end, 0.0 if np.isnan(change) else np.exp(min(change, 0.0))


@kernel_part_in_place
def _open_place(
    target: Target,
    tuning: Tuning,
    stack: Stack,
    size: int,
    taken: BoolArray,
    noise: float,
    rng: np.random.Generator,
) -> int:
    """Let groups compete for one place, empty or held. Returns how many columns are then in."""
    design, rates, surrogate = target.design, target.rates, tuning.surrogate
    starts, bounds, likeness = design.starts, target.rival_starts, target.likeness
    entries = tuning.entries
    holder, held, precision, weight = EMPTY, 0, 0.0, 0.0
    if rng.random() >= tuning.vacancy:
        holder, first = pick_member(target, stack.members[:size], rng)
        if holder == EMPTY:
            return size
        held = starts[holder + 1] - starts[holder]
        for _ in range(held):
            _move_to_end(stack, first, size)
        size, precision = size - held, stack.precision[size - 1]
        weight = _log_weight(stack, size, held, rates[holder], tuning.vacancy)
        weight += target.log_odds[holder]
    written, moved = holder, False
    for _ in range(_OFFERS):
        # The ratio is of the chance of the reverse offer to that of this one.
        k, width, trial, reached = EMPTY, 0, 0.0, 0.0
        if holder == EMPTY:
            k = pick(entries, 0, len(rates), rng)
            ratio = 0.5 / (entries[k + 1] - entries[k])
        elif rng.random() < 0.5:
            ratio = 2 * (entries[holder + 1] - entries[holder])
        else:
            k = target.rivals[pick(likeness, bounds[holder], bounds[holder + 1], rng)]
            ratio = likeness[bounds[holder + 1]] - likeness[bounds[holder]]
            ratio /= likeness[bounds[k + 1]] - likeness[bounds[k]]
        if k != EMPTY:
            if taken[k]:
                continue
            width = starts[k + 1] - starts[k]
            if width == held:  # then a rival takes over the slab's variance, in its own units
                trial = precision * (rates[k] / rates[holder]) ** 2
            else:
                trial = draw_precision(width, rates[k], rng)
            _write_group(design, surrogate, stack, size, k, trial, noise)
            reached = _log_weight(stack, size, width, rates[k], tuning.vacancy)
            written, reached = k, reached + target.log_odds[k]
        if np.log(rng.random() / ratio) < reached - weight:
            taken[holder], taken[k] = False, True
            holder, held, precision, weight, moved = k, width, trial, reached, True
    if holder not in (EMPTY, written):
        _write_group(design, surrogate, stack, size, holder, precision, noise)
    for j in range(size, size + held * moved):
        stack.whitened[1, j] = rng.standard_normal()
    return size + held


@kernel_part
def pick(totals: FloatArray, begin: int, end: int, rng: np.random.Generator) -> int:
    """An index i below `end` and from `begin`, in proportion to ``totals[i + 1] - totals[i]``."""
    point = totals[begin] + (totals[end] - totals[begin]) * rng.random()
    while end - begin > 1:
        middle = (begin + end) // 2
        begin, end = (middle, end) if totals[middle] <= point else (begin, middle)
    return begin


@kernel_part
def pick_member(target: Target, members: IntArray, rng: np.random.Generator) -> tuple[int, int]:
    """The group of a random member, if it may leave, and where in `members` it begins."""
    position = int(len(members) * rng.random())
    k = target.owners[members[position]] if len(members) else LEVEL
    if k == LEVEL or target.always_in[k]:
        return EMPTY, 0
    return k, position - (members[position] - target.design.starts[k])


@kernel_part
def _stack(model: Model, surrogate: Surrogate) -> Stack:
    whitened = np.empty((2, len(model.members)))
    for j, member in enumerate(model.members):
        whitened[0, j] = surrogate.linear[member] / model.noise
    mean = forward(model.factor, whitened[0])
    for j, value in enumerate(combine(model.factor, model.coefficients)):
        whitened[0, j], whitened[1, j] = mean[j], value - mean[j]
    return Stack(model.members, model.precision, whitened, model.factor)


@kernel_part
def _with_room(old: Stack, size: int, room: int) -> Stack:
    """A copy of the first `size` columns, which can hold `room`."""
    new = Stack(
        np.empty(room, np.int64), np.empty(room), np.empty((2, room)), np.empty((room, room))
    )
    for j in range(size):
        new.members[j], new.precision[j] = old.members[j], old.precision[j]
        new.whitened[0, j], new.whitened[1, j] = old.whitened[0, j], old.whitened[1, j]
        for other in range(j + 1):
            new.factor[j, other] = old.factor[j, other]
    return new


@kernel_part
def _move_to_end(stack: Stack, first: int, size: int) -> None:
    """Exchange a column with each later one, reflecting the factor back into a triangle."""
    members, precision, whitened, factor = stack
    for j in range(first, size - 1):
        members[j], members[j + 1] = members[j + 1], members[j]
        precision[j], precision[j + 1] = precision[j + 1], precision[j]
        for other in range(j):
            factor[j, other], factor[j + 1, other] = factor[j + 1, other], factor[j, other]
        length = np.sqrt(factor[j + 1, j] ** 2 + factor[j + 1, j + 1] ** 2)
        cos, sin = factor[j + 1, j] / length, factor[j + 1, j + 1] / length
        factor[j + 1, j], factor[j + 1, j + 1] = cos * factor[j, j], sin * factor[j, j]
        factor[j, j] = length
        for row in range(j + 2, size):
            left, right = factor[row, j], factor[row, j + 1]
            factor[row, j], factor[row, j + 1] = cos * left + sin * right, sin * left - cos * right
        for row in range(2):
            left, right = whitened[row, j], whitened[row, j + 1]
            whitened[row, j] = cos * left + sin * right
            whitened[row, j + 1] = sin * left - cos * right


@kernel_part
def _write_group(
    design: Design,
    surrogate: Surrogate,
    stack: Stack,
    size: int,
    k: int,
    prior: float,
    noise: float,
) -> None:
    """Put group k after the first `size` columns, and continue the factorisation."""
    members, precision, whitened, factor = stack
    for j, column in enumerate(range(design.starts[k], design.starts[k + 1]), size):
        members[j], precision[j], row = column, prior, factor[j]
        products(design, surrogate, column, members[: j + 1], row)
        pivot, linear = row[j] / noise, surrogate.linear[column] / noise
        for other in range(j):
            rest = row[other] / noise
            for inner in range(other):
                rest -= factor[other, inner] * row[inner]
            row[other] = rest / factor[other, other]
            pivot, linear = pivot - row[other] ** 2, linear - row[other] * whitened[0, other]
        row[j] = np.sqrt(prior + max(pivot, 1e-15 * row[j] / noise))
        whitened[0, j] = linear / row[j]


@kernel_part
def _log_weight(stack: Stack, size: int, width: int, lam: float, vacancy: float) -> float:
    """The log Bayes factor of the group after the first `size` columns.

    It is corrected for how its variance is proposed, and how much oftener than an empty place
    its own would be opened.
    """
    total = log_scale_ratio(width, lam, stack.precision[size])
    total += np.log((1 / vacancy - 1) * width / (size + width))
    for j in range(size, size + width):
        total += 0.5 * stack.whitened[0, j] ** 2
        total += 0.5 * np.log(stack.precision[j] / stack.factor[j, j] ** 2)
    return total


@kernel_part
def _error(target: Target, surrogate: Surrogate, model: Model) -> float:
    """The log-likelihood less the surrogate's, up to a constant."""
    total = expand(target, model.predictor, model.noise, model.dispersion)[0]
    for i, fitted in enumerate(add(model.predictor, -1.0, target.offset)):
        total -= fitted * (surrogate.pull[i] - 0.5 * surrogate.curvature[i] * fitted) / model.noise
    return total
