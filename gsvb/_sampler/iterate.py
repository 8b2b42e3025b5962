"""The sampler's iterations: flips of single groups, one swap, and the moves within a model."""

from typing import NamedTuple

import numpy as np

from gsvb._numerics.compile import kernel, kernel_part
from gsvb._numerics.types import BoolArray, FloatArray
from gsvb._sampler.jumps import enter, plan_jump, rival_weights
from gsvb._sampler.model import LEVEL, Model
from gsvb._sampler.target import NEGATIVE_BINOMIAL, Target
from gsvb._sampler.within import move_coefficients, move_variances


class Tuning(NamedTuple):
    """What the warm-up learns. It changes how fast a chain mixes, not what it converges to."""

    curvature: FloatArray  # of each row's log-likelihood, at unit noise
    entry_rate: FloatArray  # the chance that an iteration tries to add each excluded group
    exit_rate: FloatArray
    step: float


class Record(NamedTuple):
    """What a batch of iterations writes."""

    levels: FloatArray  # less the prior mean
    coefficients: FloatArray  # a row of zeros for each iteration, to be filled
    noises: FloatArray  # or dispersions
    acceptances: FloatArray
    tries: FloatArray  # flips of each group
    support: FloatArray  # the sum over those flips of the group's conditional probability


@kernel
def iterate(
    target: Target,
    model: Model,
    included: BoolArray,
    tuning: Tuning,
    record: Record,
    rng: np.random.Generator,
) -> Model:
    """Run as many iterations as `record` has rows, keeping `included` up to date."""
    for row in range(len(record.levels)):
        for k in range(len(included)):
            rate = tuning.exit_rate[k] if included[k] else tuning.entry_rate[k]
            if target.always_in[k] or rng.random() >= rate:
                continue
            jump = plan_jump(target, model, k, included[k], tuning.curvature, rng)
            if np.isnan(jump.log_odds):
                continue
            record.tries[k] += 1.0
            record.support[k] += 1.0 / (1.0 + np.exp(-jump.log_odds))
            log_ratio = jump.log_odds + np.log(tuning.exit_rate[k] / tuning.entry_rate[k])
            if np.log(rng.random()) < (-log_ratio if included[k] else log_ratio):
                included[k] = not included[k]
                if included[k]:
                    model = enter(jump, k, target.rates[k], tuning.curvature, rng)
                else:
                    model = jump.base

        # The swap is written out here because each level of calls compiles its callees again.
        k = _choose(_removable(included, target.always_in), rng)[0]
        if k >= 0:
            leaving = plan_jump(target, model, k, included[k], tuning.curvature, rng)
            weights = rival_weights(target, leaving.base, included, k)
            own, weights[k] = weights[k], 0.0
            rival, chance = _choose(weights, rng)
            if rival >= 0:
                jump = plan_jump(
                    target, leaving.base, rival, included[rival], tuning.curvature, rng
                )
                weights[rival] = own
                log_ratio = jump.log_odds - leaving.log_odds + np.log(own / _sum(weights) / chance)
                if np.log(rng.random()) < log_ratio:
                    included[k], included[rival] = False, True
                    model = enter(jump, rival, target.rates[rival], tuning.curvature, rng)

        coefficients, record.acceptances[row] = move_coefficients(target, model, tuning.step, rng)
        model = move_variances(target, model, coefficients, rng)
        _write(target, model, record, row)
    return model


@kernel_part
def _removable(included: BoolArray, always_in: BoolArray) -> FloatArray:
    weights = np.empty(len(included))
    for k in range(len(included)):
        weights[k] = included[k] and not always_in[k]
    return weights


@kernel_part
def _sum(weights: FloatArray) -> float:
    total = 0.0
    for weight in weights:
        total += weight
    return total


@kernel_part
def _choose(weights: FloatArray, rng: np.random.Generator) -> tuple[int, float]:
    """An index drawn in proportion to the weights, and its chance; -1 if they are all zero."""
    total = _sum(weights)
    rest = total * rng.random()
    for k in range(len(weights)):
        rest -= weights[k]
        if rest < 0.0:
            return k, weights[k] / total
    return -1, 0.0


@kernel_part
def _write(target: Target, model: Model, record: Record, row: int) -> None:
    record.noises[row] = model.dispersion if target.family == NEGATIVE_BINOMIAL else model.noise
    column = 0
    for j, k in enumerate(model.owners):
        if k == LEVEL:
            record.levels[row] = model.coefficients[j]
        else:
            column = column + 1 if j and model.owners[j - 1] == k else target.design.starts[k]
            record.coefficients[row, column] = model.coefficients[j]
