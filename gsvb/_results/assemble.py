"""From a finished fit to a `Posterior` in the user's units."""

from dataclasses import replace

import numpy as np

from gsvb._engine.ascent.joint import Joint
from gsvb._engine.ascent.state import Solution
from gsvb._engine.averaging.average import ModelAverage, slab_draws
from gsvb._engine.steps import Averaged, Diagnosis, Optimum
from gsvb._inputs.encoding import Encoding
from gsvb._model.problem import Problem
from gsvb._numerics.design import block_cells, columns_of
from gsvb._numerics.types import FloatArray, IntArray
from gsvb._results.average import Average
from gsvb._results.background import Background
from gsvb._results.distribution import SpikeSlab
from gsvb._results.posterior import Posterior
from gsvb._results.random_intercepts import with_scales
from gsvb._results.sampled import Sample, noise_law


def assemble(
    optimum: Optimum, averaged: Averaged, diagnosis: Diagnosis, default: str | None = None
) -> Posterior:
    """Package a fit. `default` is the method of every answer, if they have just one."""
    solution, joint, model_average = optimum.solution, averaged.joint, averaged.model_average
    problem, mean_field = solution.problem, _mean_field(solution)
    units, errors = (
        problem.group_level.standardization,
        model_average.errors if model_average else None,
    )
    if errors is not None:
        errors = units.inclusion(np.maximum.reduceat(errors, problem.inclusion_prior.starts[:-1]))
    average = Average.of(
        units, averaged.pip, averaged.signals, errors=errors, warning=diagnosis.warning
    )
    return Posterior(
        family=problem.family.name,
        covariance="diagonal" if solution.diagonal else "block",
        prior=replace(problem.prior, lam=solution.lam),
        elbo_trace=np.array(optimum.trace),
        converged=bool(optimum.converged),
        _mean_field=mean_field,
        _joint=_with_joint(mean_field, joint, problem) if joint else None,
        _encoding=_encoding(solution, averaged),
        _average=average,
        notes=diagnosis.notes,
        _shares=optimum.variance_shares,
        _background=Background.of(optimum.rotation) if optimum.rotation else None,
        _sample=_sample(model_average, problem, bool(optimum.rotation)) if model_average else None,
        _column_covariances=optimum.column_covariances,
        _default=default,
        _latent=problem.latent,
    )


def _encoding(solution: Solution, averaged: Averaged) -> Encoding:
    """With no average, the scales of random intercepts come from the variational slabs."""
    problem, rng = solution.problem, np.random.default_rng(0)
    if not problem.is_random.any():
        return problem.encoding
    if averaged.model_average:
        return with_scales(problem, averaged.model_average.trace.coefficients)
    return with_scales(problem, slab_draws(solution, problem.is_random.astype(np.float64), rng))


def _sample(model_average: ModelAverage, problem: Problem, has_background: bool) -> Sample:
    units, scale, trace = (
        problem.standardization,
        problem.standardization.response_scale,
        model_average.trace,
    )
    return Sample(
        grouping=units.grouping,
        inclusion=units.inclusion(model_average.pip),
        centre=units.centre,
        centred_intercept=float(scale * model_average.centred_intercept),
        **noise_law(scale**2 * trace.noises),
        dispersion=problem.family.dispersion and float(trace.dispersions.mean()),
        means=units.to_user @ model_average.mean,
        coefficients=(trace.coefficients @ units.to_user.T).tocsc(),
        centred_intercepts=scale * trace.centred_intercepts,
        noises=scale**2 * trace.noises if has_background else None,
    )


def _mean_field(solution: Solution) -> SpikeSlab:
    problem, units = solution.problem, solution.problem.standardization
    scale, blocks = units.response_scale, units.blocks(solution.covariance, units.to_user)
    return SpikeSlab(
        grouping=units.grouping,
        inclusion=units.inclusion(solution.inclusion),
        slab_mean=units.to_user @ solution.mean,
        blocks=_without_rounding(blocks, units.grouping.starts),
        centre=units.centre,
        centred_intercept=float(scale * solution.centred_intercept),
        joint_groups=np.zeros(0, np.int64),
        joint_covariance=np.array([[scale**2 * solution.intercept_variance]]),
        noise_variance=problem.user_noise_variance or float(scale**2 * solution.noise_variance),
        noise_shape=problem.noise_shape,
        dispersion=solution.dispersion,
    )


def _with_joint(q: SpikeSlab, joint: Joint, problem: Problem) -> SpikeSlab:
    units, scale = problem.standardization, problem.standardization.response_scale
    groups = units.fitted_groups[joint.groups]
    columns = q.grouping.order[columns_of(q.grouping.starts, groups)]
    to_user = np.zeros((1 + len(columns), len(joint.mean)))
    to_user[0, 0] = scale
    to_user[1:, 1:] = units.to_user[columns][:, columns_of(units.starts, joint.groups)].toarray()
    mean, slab_mean = to_user @ joint.mean, q.slab_mean.copy()
    slab_mean[columns] = mean[1:]
    covariance, side = (to_user @ joint.covariance @ to_user.T).ravel(), len(mean)
    return replace(
        q,
        slab_mean=slab_mean,
        centred_intercept=float(mean[0]),
        joint_groups=groups,
        joint_covariance=_without_rounding(covariance, np.array([0, side])).reshape(side, side),
        noise_variance=problem.user_noise_variance or float(scale**2 * joint.noise_variance),
        dispersion=joint.dispersion,
    )


def _without_rounding(blocks: FloatArray, starts: IntArray) -> FloatArray:
    """Where variances tie, as in a balanced factor, rounding error would choose a group's axes.

    The limits of its norm come from fixed points along those, and would depend on the machine.
    """
    (rows, columns), (digits, powers) = block_cells(starts), np.frexp(blocks)
    sd, tidy = np.sqrt(np.abs(blocks[rows == columns])), np.ldexp(np.round(digits, 13), powers)
    return np.where(np.abs(blocks) < 1e-13 * sd[rows] * sd[columns], 0.0, tidy)
