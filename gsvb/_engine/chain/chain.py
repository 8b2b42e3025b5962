"""Setting up the chain over a pool of groups, and running it in batches."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gsvb._engine.ascent.columns import Columns
from gsvb._engine.chain.births import TRIES, lay_out
from gsvb._engine.chain.coefficients import empty_ellipse
from gsvb._engine.chain.expansion import ExpansionPoint
from gsvb._engine.chain.explanations import Exchange
from gsvb._engine.chain.jumps import Exchanges
from gsvb._engine.chain.likelihood import Rows
from gsvb._engine.chain.rounds import ChainState, Changes, Tally, run_rounds
from gsvb._engine.chain.scales import Noise
from gsvb._engine.chain.steps import empty_choice
from gsvb._engine.chain.stream import Stream, draw_stream
from gsvb._engine.chain.swept import Pool, begin_rebuilding, empty_swept
from gsvb._engine.chain.tuning import Tuning
from gsvb._model.families import number_of
from gsvb._model.slab import ALL, SlabLaws, penalty
from gsvb._numerics.types import FloatArray

_SLICES = 4  # updates of the coefficients for each draw, where one does not give a fresh draw
_EAGER = 3.0  # a jump that is expected to lose more nats than this is tried less often
_WORTH_BLAS = 3e6  # multiplications to rebuild a model, which repay a call from Python each round


class Trace(NamedTuple):
    """Draws in fitted units, a row for each. An absent noise variance is 1, and dispersion 0."""

    centred_intercepts: FloatArray
    coefficients: Any  # CSR
    noises: FloatArray
    dispersions: FloatArray

    @classmethod
    def joined(cls, parts: Iterable["Trace"]) -> "Trace":
        """One after another."""
        centred_intercepts, coefficients, noises, dispersions = zip(*parts, strict=True)
        stacked = sparse.vstack(coefficients, format="csr")
        return cls(
            np.hstack(centred_intercepts), stacked, np.hstack(noises), np.hstack(dispersions)
        )


class Chain:
    """A chain that starts at its expansion point, and keeps to the tuning's pool.

    `lifts` is added to the prior log odds of each of the pool's groups. `show` is told of
    each run, as by `shown_progress`.
    """

    def __init__(
        self,
        point: ExpansionPoint,
        tuning: Tuning,
        rng: np.random.Generator,
        lifts: FloatArray | float = 0.0,
        show: Callable[..., None] = lambda **news: None,
    ) -> None:
        problem, groups = point.problem, tuning.groups
        self.expansion, self.tuning, self.rng, self._show = point, tuning, rng, show
        self.columns = Columns(problem, groups)
        gram, linear = point.normal_equations(self.columns)
        laws, typical = point.laws.among(groups), tuning.typical[groups]
        moments, stretches = laws.moments(typical), np.log((laws.sizes + 1) / 2) / 2
        slabs = laws.mixing_constants + laws.powers * np.log(typical) - stretches
        prior = problem.inclusion_prior.among(groups)
        self.pool = Pool(
            design=self.columns.design(),
            gram=gram,
            linear=linear,
            fixed=1 + int(np.count_nonzero(problem.always_in[groups])),
            laws=SlabLaws(*(np.append(1, each) for each in laws)),
            typical=np.append(1.0, typical),
            moments=np.append(1.0, moments),
            constants=np.append(0.0, lifts + slabs),
            jump_constants=np.append(
                0, lifts + laws.normal_constants - penalty(laws, ALL, moments)
            ),
            places=np.append(0, prior.places()),
            steps=np.diff(prior.log_priors),
            scale_means=np.append(0.0, problem.scale_means[groups]),
        )
        self._rows, self._noise = _likelihood(point)
        places = {k: place for place, k in enumerate(groups.tolist(), 1)}
        self._exchanges = _end_to_end(tuning.exchanges, places)
        self._births = lay_out(tuning.proposals, self.pool, places)
        self._choice = empty_choice(self.pool)
        self._space = empty_swept(self.pool), self._choice, empty_ellipse(self.pool)
        self._history = np.zeros((4, 1 + len(groups)))  # rounds in and out, departures and arrivals
        self.move_to(point)

    def move_to(self, point: ExpansionPoint) -> None:
        """Go on from a point whose model is in the pool. The expansion stays as it is."""
        columns, variance = self.columns, point.problem.intercept_prior_variance
        self.state = ChainState(
            np.append(point.centred_intercept, point.coefficients[columns.indices])
            - columns.prior_mean,
            np.append(1 / (variance or 1.0), point.precisions[columns.groups]),
            np.array([point.noise, point.family.dispersion or 0.0]),
            np.ones((1 + len(columns.groups), 2)),
        )
        if self._rows:
            self._rows.dispersion[0] = self.state.scalars[1]

    def advance(self, rounds: int, draws: int) -> Tally:
        """Averages over some rounds, and draws. The intercept omits its prior mean."""
        tally, changes = self._run(rounds, draws, averages=True)
        # A group that leaves and arrives at rates a and b forgets where it is at the rate a + b.
        self._history += tally.pip, rounds - tally.pip, changes.departures, changes.arrivals
        speeds = np.sum(self._history[2:] / np.maximum(self._history[:2], 1), axis=0).clip(1)
        speeds[: self.pool.fixed] = 1.0
        pip = tally.pip + (changes.arrivals - changes.departures) / speeds
        mean = tally.mean + changes.drift / speeds.repeat(np.diff(self.pool.design.starts))
        return tally._replace(pip=pip[1:] / rounds, mean=mean / rounds)

    def sample(self, rounds: int) -> Trace:
        """A draw from each round."""
        updates = _SLICES if self._rows else 1
        tally, _ = self._run(rounds, updates * rounds, averages=False)
        return self.trace(tally.draws[::updates], tally.scalars[::updates])

    def point(self) -> ExpansionPoint:
        """Where the chain is now, with the same expansion."""
        start, columns, state = self.expansion, self.columns, self.state
        coefficients, precisions = map(np.zeros_like, (start.coefficients, start.precisions))
        coefficients[columns.indices] = state.coefficients[1:]
        precisions[columns.groups] = state.precisions[1:]
        return replace(
            start,
            centred_intercept=state.coefficients[0] + columns.prior_mean[0],
            coefficients=coefficients,
            precisions=precisions,
            noise=state.scalars[0],
            family=start.family.with_dispersion(state.scalars[1]),
        )

    def trace(self, draws: FloatArray, scalars: FloatArray) -> Trace:
        """A tally's draws, over all the problem's columns."""
        problem, is_in = self.expansion.problem, draws[:, 1:] != 0
        columns = np.broadcast_to(self.columns.indices.astype(np.int32), is_in.shape)
        parts = draws[:, 1:][is_in], columns[is_in], np.append(0, is_in.sum(axis=1).cumsum())
        coefficients = sparse.csr_array(parts, (len(draws), len(self.expansion.coefficients)))
        centred_intercepts = (problem.intercept_prior_mean + draws[:, 0]) * problem.has_intercept
        return Trace(centred_intercepts, coefficients, scalars[:, 0], scalars[:, 1])

    def _run(self, rounds: int, draws: int, averages: bool) -> tuple[Tally, Changes]:
        width = len(self.pool.linear)
        totals = np.zeros(len(self.pool.typical)), np.zeros(width), np.zeros(width)
        tally = Tally(*totals, np.zeros((draws, width)), np.zeros((draws, 2)))
        changes = Changes(*(np.zeros(len(totals[k])) for k in (0, 0, 1)))
        model = self.pool, self._rows, self._noise, self._exchanges, self._births
        stream = self._stream(rounds, draws)
        self._choice.moving[:] = 1.0
        run = partial(run_rounds, *model, *self._space, self.state, tally, changes)
        is_large = self._used() ** 2 * width > _WORTH_BLAS
        step, (_, precisions, scalars, _) = 1 if is_large else rounds, self.state
        for turn in range(0, rounds, step):
            begun = is_large and begin_rebuilding(self.pool, self._space[0], precisions, scalars[0])
            run((turn, turn + step, rounds), begun, averages, stream)
            self._show(advance=step)
        return tally, changes

    def _stream(self, rounds: int, draws: int) -> Stream:
        """About twice what is needed. Most of the normals are for draws of the coefficients."""
        draws, sizes = max(draws, rounds), np.diff(self.pool.design.starts)
        exchanged = rounds * int(sizes[self._exchanges.groups].sum())
        exchanged += rounds * TRIES * int((sizes + 2)[self._births.groups].sum())
        uniforms = 16 * (draws + rounds * self.places) + 4 * exchanged
        uniforms += 10 * rounds * int(np.count_nonzero(self.pool.scale_means))
        uniforms += 2 * draws * self._used() if self._rows else 0
        normals = 2 * (draws + 3 * rounds) * (self._used() + len(self._choice.work)) + 3 * exchanged
        shape = self._noise.shape if self._noise and self._noise.shape < np.inf else 1.0
        return draw_stream(self.rng, uniforms, normals, shape, rounds)

    def _used(self) -> int:
        """The columns of the model."""
        return int(np.diff(self.pool.design.starts) @ (self.state.precisions > 0))

    @property
    def places(self) -> int:
        """How many steps a round has, from where the chain is now."""
        return 1 + int(np.count_nonzero(self.state.precisions[self.pool.fixed :]))

    def cost(self) -> float:
        """About how many multiplications a round then takes, apart from reading the rows."""
        sizes = np.diff(self.pool.design.starts) + 0.0
        used, optional = self._used(), sizes[self.pool.fixed :]
        # What is added to each size stands for the cost of a loop, however short.
        sweeps = used * (used + 20) * (sizes.sum() + 20)
        return float(sweeps + 3 * self.places * ((optional + 3) ** 3).sum())


def _likelihood(point: ExpansionPoint) -> tuple[Rows | None, Noise | None]:
    """A family that has a noise variance is its own expansion."""
    problem, family = point.problem, point.problem.family
    y, weights, space = problem.y, problem.weights, np.empty((2, len(problem.y)))
    if family.has_noise:
        return None, Noise(
            y - point.offset, weights, problem.noise_shape, problem.prior.b, space[0]
        )
    expansion = point.offset, point.row_means, point.slope, point.curvature
    scale = family.dispersion_scale(y, weights)
    return Rows(number_of(family), y, weights, *expansion, np.zeros(1), scale, *space), None


def _end_to_end(exchanges: tuple[Exchange, ...], places: dict[int, int]) -> Exchanges:
    log_odds = np.array([each.log_odds for each in exchanges])
    return Exchanges(
        starts=np.cumsum([0, *(len(each.groups) for each in exchanges)]),
        groups=np.array([places[k] for each in exchanges for k in each.groups], np.int64),
        laws=np.hstack([np.zeros((2, 0)), *(each.laws for each in exchanges)]),
        rates=np.exp(np.clip(_EAGER + np.array([log_odds, -log_odds]), -2 * _EAGER, 0)),
    )
