"""A Markov chain over the models of a pool, whose stationary law is the true posterior there.

In each round every group of the model, and NONE, takes a step once on average. Unless the
expansion is exact a step is a proposal, which the true likelihood accepts or refuses.

Counting visits would estimate f by the average of f(S). The changes that the steps from S are
expected to make to f average zero, so they are added, and they cancel most of the noise. For a
group that has no rivals, or for identical twins, the estimate is then the same in every model. For
one that many steps could bring in they would overshoot, so `Chain.advance` scales them down.
"""

from typing import NamedTuple

import numpy as np

from gsvb._engine.chain.births import Births, birth_or_death
from gsvb._engine.chain.coefficients import Ellipse, draw_coefficients
from gsvb._engine.chain.jumps import Exchanges, jump
from gsvb._engine.chain.likelihood import Rows, excess_at
from gsvb._engine.chain.scales import Noise, draw_nuisance, draw_precisions, stretch
from gsvb._engine.chain.steps import NONE, Choice, make_room, pick, propose, weigh
from gsvb._engine.chain.stream import Stream, uniform
from gsvb._engine.chain.swept import Pool, Swept, enter, leave, rebuild, update_blocks
from gsvb._numerics.compile import kernel_in_place, kernel_part
from gsvb._numerics.types import FloatArray

NEGLIGIBLE = 1e-4  # a probability that is far below what the chain can resolve


class ChainState(NamedTuple):
    """Where the chain is."""

    coefficients: FloatArray
    precisions: FloatArray  # of the slabs; zero for a group that is out
    scalars: FloatArray  # the nuisance parameters, of which the noise variance is first
    accepted: FloatArray  # the share of each group's drops, then of its swaps, that succeed


class Tally(NamedTuple):
    """What some rounds give. Three totals over them, and two arrays with a row for each draw."""

    pip: FloatArray
    mean: FloatArray
    entering: FloatArray  # coefficients as they enter or stay, which show a rare group's effect
    draws: FloatArray
    scalars: FloatArray


class Changes(NamedTuple):
    """Totals, over some rounds, of what the steps were expected to do."""

    arrivals: FloatArray  # of each group
    departures: FloatArray
    drift: FloatArray  # of each coefficient


@kernel_in_place
def run_rounds(
    pool: Pool,
    rows: Rows | None,
    gaussian: Noise | None,
    exchanges: Exchanges,
    births: Births,
    swept: Swept,
    choice: Choice,
    ellipse: Ellipse,
    state: ChainState,
    tally: Tally,
    changes: Changes,
    turns: tuple[int, int, int],
    begun: bool,
    averages: bool,
    stream: Stream,
) -> None:
    """Take some turns, from the first to before the last, of a run that has so many rounds.

    The tally's draws are spread evenly over the run. Its `averages` take about half of the time,
    and a long run can do without them. `begun` is for the first turn's `rebuild`.
    """
    coefficients, precisions, scalars, _ = state
    count, (start, stop, rounds) = len(tally.draws), turns
    for turn in range(start, stop):
        noise = scalars[0]
        rebuild(pool, swept, precisions, noise, begun and turn == start)
        first = turn * count // rounds
        last = max((turn + 1) * count // rounds, first + 1)  # a later round may draw it again
        draws = tally.draws[first:last]
        height = draw_coefficients(pool, rows, swept, ellipse, coefficients, draws, noise, stream)
        for draw in range(first, last):
            tally.scalars[draw, 0], tally.scalars[draw, 1] = noise, scalars[1]
        for j in swept.columns[: swept.used[0]]:
            for draw in range(len(draws)):
                exact = swept.mean[j] if rows is None else draws[draw, j]
                tally.mean[j] += exact / len(draws)

        if averages:
            _expect(pool, rows, swept, choice, state, tally, changes, height, stream)
        height = _step(pool, rows, swept, choice, state, height, stream)
        jump(pool, rows, swept, exchanges, choice, coefficients, precisions, noise, height, stream)
        birth_or_death(pool, rows, births, coefficients, precisions, choice.reached, stream)
        draw_precisions(pool, coefficients, precisions, stream)
        for k in range(pool.fixed):
            if pool.scale_means[k]:
                stretch(pool, rows, k, coefficients, precisions, noise, choice.reached, stream)
        draw_nuisance(pool, rows, gaussian, coefficients, scalars, turn, stream)


@kernel_part
def _expect(
    pool: Pool,
    rows: Rows | None,
    swept: Swept,
    choice: Choice,
    state: ChainState,
    tally: Tally,
    changes: Changes,
    height: float,
    stream: Stream,
) -> None:
    """Tally the model, and what each step from it would change."""
    coefficients, precisions, scalars, accepted = state
    starts, flows, reached = pool.design.starts, choice.probabilities, choice.reached
    for leaving in range(len(precisions)):
        tally.pip[leaving] += precisions[leaving] > 0.0
        if precisions[leaving] == 0.0 or NONE < leaving < pool.fixed:
            continue
        weigh(pool, swept, precisions, leaving, scalars[0], choice, stream)
        for k in range(pool.fixed, len(flows)):
            for j in range(starts[k], starts[k + 1]):
                tally.entering[j] += flows[k] * choice.means[j] if flows[k] else 0.0
        moving, flows[leaving] = 1.0 - flows[leaving], 0.0
        choice.moving[leaving] = 1.0 if leaving == NONE else moving  # NONE's stretch will be new
        if moving < NEGLIGIBLE**3:
            continue
        if rows is not None:
            # The usual share is taken to succeed, and one real proposal corrects that.
            entering = pick(flows, moving * uniform(stream))
            for k in range(len(flows)):
                flows[k] *= accepted[leaving, min(k, 1)]
            if moving > NEGLIGIBLE:
                propose(pool, swept, choice, leaving, entering, coefficients, 1.0, stream)
                gain = excess_at(pool, rows, choice.reached) - height
                success = np.exp(min(gain, 0.0)) if gain > -np.inf else 0.0
                surprise = success - accepted[leaving, min(entering, 1)]
                flows[entering] += moving * surprise
                accepted[leaving, min(entering, 1)] += surprise / 8.0
        outflow = 0.0
        for k in range(len(flows)):
            outflow += flows[k]
            changes.arrivals[k] += flows[k]
            for j in range(starts[k], starts[k + 1]):
                reached[j] = flows[k] * choice.means[j] if flows[k] else 0.0
        changes.departures[leaving] += outflow
        make_room(pool, swept, choice, leaving, swept.mean, outflow, starts[0], starts[-1])
        for j in range(len(reached)):
            changes.drift[j] += reached[j] - outflow * swept.mean[j]


@kernel_part
def _step(
    pool: Pool,
    rows: Rows | None,
    swept: Swept,
    choice: Choice,
    state: ChainState,
    height: float,
    stream: Stream,
) -> float:
    """Take steps for a unit of time, and return the `excess` that they reach.

    Until the model changes, few of them need weighing again.
    """
    coefficients, precisions, scalars, _ = state
    noise, time, changed, probabilities = scalars[0], 0.0, False, choice.probabilities
    while True:
        places = 0.0
        for k in range(len(probabilities)):
            probabilities[k] = k == NONE or (k >= pool.fixed and precisions[k] > 0.0)
            places += probabilities[k]
        time -= np.log(uniform(stream)) / places
        if time > 1.0:
            return height
        leaving, share = pick(probabilities, places * uniform(stream)), uniform(stream)
        if not changed and share >= choice.moving[leaving]:
            continue
        weigh(pool, swept, precisions, leaving, noise, choice, stream)
        moving, probabilities[leaving] = 1.0 - probabilities[leaving], 0.0
        if not share < moving:
            continue
        entering = pick(probabilities, share)
        propose(pool, swept, choice, leaving, entering, coefficients, noise, stream)
        if rows is not None:
            reached = excess_at(pool, rows, choice.reached)
            if not np.log(uniform(stream)) < reached - height:
                continue
            height = reached
        if leaving != NONE:
            before = swept.used[0]
            leave(pool, swept, leaving)
            update_blocks(pool, swept, before)
            precisions[leaving] = 0.0
        if entering != NONE:
            before, precisions[entering] = swept.used[0], choice.precisions[entering]
            enter(pool, swept, entering, precisions[entering] * noise)
            update_blocks(pool, swept, before)
        for j in range(len(coefficients)):
            coefficients[j] = choice.reached[j]
        changed = True
