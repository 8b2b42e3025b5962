"""One chain: where it starts, how it tunes itself, and what it keeps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gsvb._engine.search.lasso import LassoFit, group_lasso, largest_penalties
from gsvb._model.problem import Problem
from gsvb._numerics.blocks import combine, gram
from gsvb._numerics.design import columns_of, correlate, group_norms
from gsvb._numerics.types import FloatArray
from gsvb._sampler.draws import Trace
from gsvb._sampler.iterate import Record, iterate
from gsvb._sampler.model import Model, Surrogate, columns_at, factorise
from gsvb._sampler.target import LEVEL, Target
from gsvb._sampler.walk import Tuning

_WARMUP_BATCH = 5
_BATCH_WORK = 1 << 24  # entries of X times iterations, so that an interrupt is soon noticed
_LARGEST_BATCH = 200
_MEMORY = 0.9  # the share of the warm-up's averages that outlives a batch
_PLACES = 2  # for each group held or in doubt, so that a walk is about half an iteration's cost
_SCOUTING = 0.005  # empty places for each group, so that none waits long for an offer
_TABLE_BITS = 21  # 32 MB, which holds all of X' W X for 2,000 columns
_ACCEPTANCE = 0.8


@dataclass
class Chain:
    """A chain's changing state."""

    problem: Problem
    target: Target
    model: Model
    rng: np.random.Generator
    report: Callable[[int], None]  # told of each batch; it raises to stop the chain

    def run(self, warmup: int, draws: int) -> Trace:
        """Tune for `warmup` iterations, then keep `draws` with the tuning fixed."""
        tuning = self._warm_up(warmup)
        batch = int(np.clip(_BATCH_WORK // (len(self.target.design.values) + 1), 1, _LARGEST_BATCH))
        levels, coefficients, noises = [], [], []
        for done in range(0, draws, batch):
            record = self._advance(tuning, min(batch, draws - done))
            levels.append(record.coefficients[:, LEVEL] + self.problem.level_prior_mean)
            coefficients.append(sparse.csr_array(record.coefficients[:, :LEVEL]))
            noises.append(record.noises)
        return Trace(np.concatenate(levels), sparse.vstack(coefficients), np.concatenate(noises))

    def _warm_up(self, iterations: int) -> Tuning:
        count, starts = self.problem.n_groups, self.target.design.starts
        step, failure, rows = 0.5, 0.0, _expansion(self.problem, self.model)
        shares = 1.0 * np.isin(starts[:-1], self.model.members)  # of the time spent in the model
        surrogate = self._surrogate(rows)
        for number, done in enumerate([*range(0, iterations, _WARMUP_BATCH), iterations], 1):
            # Half of the offers go to the groups that are in doubt, and half to any.
            doubts = shares * (1 - shares)
            chances = doubts + (doubts.sum() + 1) / max(count, 1)
            entries = np.append(0.0, np.cumsum(chances / chances.sum()))
            # The search is wider at first, while the chain is still finding its way.
            empty = _PLACES * (doubts.sum() + 1) + _SCOUTING * count * max(1, 20 / number)
            places = int(empty + _PLACES * (shares.sum() + 1)) if count else 0
            # Flips make up for the places that are lost with rejected walks.
            flips = 0 if self.problem.family.has_noise else int(np.ceil(failure * places))
            tuning = Tuning(surrogate, entries, places, empty / max(places, 1), flips, step)
            if done == iterations:
                break
            record = self._advance(tuning, min(_WARMUP_BATCH, iterations - done))
            share = max(1 - _MEMORY, min(1.0, 4 / number))
            walked, moved = record.acceptances.mean(axis=1)
            # Recent models count for more, but none is forgotten.
            visits = np.logical_or.reduceat(record.coefficients != 0, starts, axis=1)[:, :LEVEL]
            shares += 3 / (number + 2) * (visits.mean(axis=0) - shares)
            failure += share * (1 - walked - failure)
            step = min(step * float(np.exp(2 * (moved - _ACCEPTANCE) * np.sqrt(share))), 1.0)
            rows += share * (_expansion(self.problem, self.model) - rows)
            # A new surrogate remembers no products, so one is made only as the time doubles.
            if number.bit_count() == 1 and not self.problem.family.has_noise:
                surrogate = self._surrogate(rows)
        return tuning

    def _surrogate(self, rows: FloatArray) -> Surrogate:
        """The surrogate of an `_expansion`. The model is brought into line with it."""
        predictor, slope, curvature = rows.copy()
        pull = slope + curvature * (predictor - self.target.offset)
        linear = np.append(correlate(self.target.design, pull), pull.sum())
        slots = 1 << min(((len(linear) + 1) ** 2 // 2).bit_length(), _TABLE_BITS)
        products = gram(self.model.columns, curvature)
        factor = factorise(products, self.model.precision, self.model.noise)
        self.model = self.model._replace(gram=products, factor=factor)
        table = np.zeros(slots, np.int64), np.empty(slots)
        return Surrogate(curvature, pull, linear, *table, np.empty((2, len(pull))))

    def _advance(self, tuning: Tuning, count: int) -> Record:
        coefficients = np.zeros((count, len(self.target.owners)))
        record = Record(coefficients, np.zeros(count), np.zeros((2, count)))
        self.model = iterate(self.target, self.model, tuning, record, self.rng)
        self.report(count)
        return record


def spread_starts(problem: Problem, chains: int) -> list[LassoFit]:
    """Group-lasso fits from too sparse to too full, so that agreement means something."""
    fits: list[LassoFit] = []
    for share in np.geomspace(0.05, 0.7, chains)[::-1]:
        penalties, start = share * largest_penalties(problem), fits[-1] if fits else None
        fits.append(group_lasso(problem, penalties, start=start, tol=1e-2, max_iter=20))
    return fits


def first_state(problem: Problem, target: Target, start: LassoFit) -> Model:
    """The start's largest groups, with at most half as many columns as there are rows."""
    design, norms = problem.design, group_norms(problem.design, start.coefficients)
    order = np.argsort(-norms, kind="stable")[: np.count_nonzero(norms)]
    included = problem.always_in.copy()
    included[order[np.cumsum(problem.sizes[order]) <= design.n_rows / 2]] = True
    groups, level = np.flatnonzero(included), slice(0, int(problem.has_intercept))
    sizes, rates = problem.sizes[groups], target.rates[groups]
    variances = norms[groups] / rates + 1 / rates**2  # their conditional means
    own = columns_of(design.starts, groups)
    members = np.append(np.array([LEVEL])[level], own)
    columns = columns_at(design, members)
    coefficients = np.append(
        [start.level - problem.level_prior_mean][level], start.coefficients[own]
    )
    predictor, noise = target.offset + combine(columns, coefficients), problem.noise_variance or 1.0
    if np.isfinite(problem.noise_shape):
        noise = problem.residual_variance(predictor)
    precision = np.append([target.level_precision][level], np.repeat(1 / variances, sizes))
    pending, dispersion = np.empty((0, 0)), problem.family.dispersion or 1.0
    return Model(
        members,
        columns,
        pending,
        precision,
        coefficients,
        predictor,
        float(noise),
        pending,
        dispersion,
    )


def _expansion(problem: Problem, model: Model) -> FloatArray:
    """Each row's predictor, and its log-likelihood's slope and curvature at unit noise."""
    family = problem.family.with_dispersion(model.dispersion)
    _, slope, curvature = family.log_likelihood(problem.y, model.predictor)
    return np.array([model.predictor, problem.weights * slope, problem.weights * curvature])
