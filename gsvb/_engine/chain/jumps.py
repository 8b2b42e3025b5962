"""Metropolis-Hastings jumps between two explanations, which change several groups at once.

An exchange lists some groups, and gives each an inclusion probability on either of its two sides.
A jump takes the chain to be on one side, takes out all of those groups, and puts in a draw from
the other side. The other coefficients make room, as in a step. Each newcomer's precision is drawn
as if its coefficients had their typical norm.
"""

from typing import NamedTuple

import numpy as np

from gsvb._engine.chain.likelihood import Rows, excess_at
from gsvb._engine.chain.scales import draw_precision
from gsvb._engine.chain.steps import Choice
from gsvb._engine.chain.stream import Stream, normal, uniform
from gsvb._engine.chain.swept import Pool, Swept, enter_column, leave_column
from gsvb._numerics.compile import kernel_part
from gsvb._numerics.types import FloatArray, IntArray


class Exchanges(NamedTuple):
    """All the exchanges, end to end."""

    starts: IntArray  # of each in the next two
    groups: IntArray  # by their places in the pool
    laws: FloatArray  # their inclusion probabilities, with a row for each side
    rates: FloatArray  # likewise, how often each exchange is tried from that side


@kernel_part
def jump(
    pool: Pool,
    rows: Rows | None,
    swept: Swept,
    exchanges: Exchanges,
    choice: Choice,
    coefficients: FloatArray,
    precisions: FloatArray,
    noise: float,
    height: float,
    stream: Stream,
) -> None:
    """Give each exchange its turn. The swept model must then be rebuilt."""
    starts, groups, laws, rates = exchanges
    offered, reached = choice.precisions, choice.reached
    for each in range(len(starts) - 1):
        side, first, last = int(uniform(stream) < 0.5), starts[each], starts[each + 1]
        if not uniform(stream) < rates[side, each]:
            continue
        gain = np.log(rates[1 - side, each] / rates[side, each])
        for place in range(first, last):
            k, here, there = groups[place], laws[side, place], laws[1 - side, place]
            enters = uniform(stream) < there
            offered[k] = draw_precision(pool.laws, k, pool.moments[k], stream) if enters else 0.0
            gain += np.log(here if precisions[k] > 0.0 else 1.0 - here)
            gain -= np.log(there if enters else 1.0 - there)
        if not gain > -np.inf:  # no jump from the other side could land here
            continue
        for j in range(len(reached)):
            reached[j] = coefficients[j]
        gain += _exchange(pool, swept, groups[first:last], precisions, choice, noise, stream)
        arrival = excess_at(pool, rows, reached)
        if np.log(uniform(stream)) < gain + arrival - height:
            height = arrival
            for j in range(len(reached)):
                coefficients[j] = reached[j]
        else:
            _exchange(pool, swept, groups[first:last], precisions, choice, noise, stream)


@kernel_part
def _exchange(
    pool: Pool,
    swept: Swept,
    groups: IntArray,
    precisions: FloatArray,
    choice: Choice,
    noise: float,
    stream: Stream,
) -> float:
    """Swap these groups' precisions with the choice's, and carry `choice.reached` along.

    Returns the gain in log posterior mass under the expansion, over the precisions' proposal.
    """
    starts, offered, reached, gain = pool.design.starts, choice.precisions, choice.reached, 0.0
    for k in groups:
        precisions[k], offered[k] = offered[k], precisions[k]
        if offered[k] > 0.0:
            for column in range(starts[k], starts[k + 1]):
                score, row = leave_column(swept, column), swept.used[0]
                gain -= _column_gain(swept.root[row, row], score, noise)
                _carry(swept, row, -reached[column] / swept.root[row, row], reached)
                reached[column] = 0.0
            gain -= _prior_gain(pool, swept, k, offered[k])
    for k in groups:
        if precisions[k] > 0.0:
            gain += _prior_gain(pool, swept, k, precisions[k])
            for column in range(starts[k], starts[k + 1]):
                row = swept.used[0]
                score = enter_column(pool, swept, column, precisions[k] * noise)
                gain += _column_gain(swept.root[row, row], score, noise)
                _carry(swept, row, score + np.sqrt(noise) * normal(stream), reached)
    return gain


@kernel_part
def _column_gain(deviation: float, score: float, noise: float) -> float:
    """From integrating out one coefficient, whose deviation and score are at unit noise."""
    return np.log(deviation) + (np.log(noise) + score**2 / noise) / 2.0


@kernel_part
def _carry(swept: Swept, last: int, distance: float, coefficients: FloatArray) -> None:
    """Move the last row's coefficient by so many standard deviations, and the others with it."""
    for row in range(last + 1):
        coefficients[swept.columns[row]] += distance * swept.root[last, row]


@kernel_part
def _prior_gain(pool: Pool, swept: Swept, k: int, precision: float) -> float:
    """For a group that is out: its prior, and its precision's, over the proposal of that."""
    starts, place, siblings = pool.design.starts, pool.places[k], 0
    for other in range(pool.fixed, len(pool.places)):
        siblings += pool.places[other] == place and swept.rows[starts[other]] >= 0
    return pool.jump_constants[k] + precision * pool.moments[k] / 2.0 + pool.steps[place + siblings]
