"""From finished chains to `Draws` in the user's units."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gsvb._engine.averaging.signals import Signal, find_signals
from gsvb._engine.chain.chain import Trace
from gsvb._engine.chain.tuning import MOST_POOLED
from gsvb._inputs.checks import ConvergenceWarning
from gsvb._model.problem import Problem
from gsvb._numerics.types import FloatArray, frozen
from gsvb._results.assemble import column_covariances
from gsvb._results.average import Average
from gsvb._results.coefficient_map import CoefficientMap
from gsvb._results.distribution import included_in
from gsvb._results.random_intercepts import with_scales
from gsvb._sampler.diagnostics import complaint, diagnose, diagnose_coefficients
from gsvb._sampler.draws import Draws


def make_draws(problem: Problem, traces: Sequence[Trace], rng: np.random.Generator) -> Draws:
    """Package finished chains, warning the caller's caller if they have not mixed."""
    trace, chains, units = Trace.joined(traces), len(traces), problem.group_level.standardization
    covariances, to_user = column_covariances(problem), CoefficientMap.of(problem)
    sample = to_user.scaled_draws(trace)
    included = included_in(sample.coefficients, units.grouping)

    scalars = {"model_size": included.sum(axis=1)}
    if problem.has_intercept:
        scalars["intercept"] = sample.intercepts
    noise_variance = problem.user_noise_variance
    if np.isfinite(problem.noise_shape):
        scalars["noise_variance"] = units.response_scale**2 * trace.noises
        noise_variance = float(scalars["noise_variance"].mean())
    if sample.dispersion:
        scalars["dispersion"] = trace.dispersions
    scalars = {name: values.reshape(chains, -1) for name, values in scalars.items()}

    names = problem.encoding.column_names or tuple(range(problem.encoding.n_columns))
    rhat, ess = _diagnostics(problem, sample.coefficients, chains)
    diagnostics = [(f"column {names[j]!r}", rhat[j], ess[j]) for j in (rhat.argmax(), ess.argmin())]
    diagnostics += [(name, *diagnose(values)) for name, values in scalars.items()]
    if message := complaint(diagnostics):
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    signals = _signals(problem, included[:, units.fitted_groups], trace.coefficients.mean(axis=0))
    sample = to_user.with_background_drawn(sample, rng)
    if problem.has_intercept:
        scalars["intercept"] = sample.intercepts.reshape(chains, -1)
    return Draws(
        family=problem.family.name,
        prior=problem.prior,
        chains=chains,
        draws=len(traces[0].centred_intercepts),
        column_names=names,
        intercept=float(np.mean(scalars.get("intercept", 0.0))),
        noise_variance=noise_variance,
        rhat=frozen(rhat),
        ess=frozen(ess),
        _grouping=units.grouping,
        _sample=sample,
        _to_user=replace(to_user, background=None),
        _included=included,
        _scalars=scalars,
        dispersion=sample.dispersion,
        _encoding=with_scales(problem, trace.coefficients),
        _signals=signals,
        notes=problem.notes,
        _column_covariances=covariances,
    )


def _diagnostics(problem: Problem, coefficients: Any, chains: int) -> tuple[FloatArray, FloatArray]:
    """R-hat and the effective sample size of each of the user's columns: its copies' worst."""
    grouping, count = problem.standardization.grouping, problem.encoding.n_columns
    own = diagnose_coefficients(coefficients, included_in(coefficients, grouping), grouping, chains)
    source = problem.latent.source if problem.latent else np.arange(count)
    rhat, ess = np.zeros(count), np.full(count, np.inf)
    np.maximum.at(rhat, source, own[0])
    np.minimum.at(ess, source, own[1])
    return rhat, ess


def _signals(problem: Problem, included: Any, mean: FloatArray) -> tuple[Signal, ...]:
    """Among the likeliest groups, as many as a pool could hold."""
    pip = included.mean(axis=0)
    order = np.argsort(-pip, kind="stable")[: np.count_nonzero(pip)]
    groups = order[np.cumsum(problem.group_level.sizes[order]) <= MOST_POOLED]
    signals = find_signals(problem.group_level, groups, included[:, groups].toarray(), pip, mean)
    return Average.of(problem.group_level.standardization, pip, signals).signals
