"""From a finished fit to a `Posterior` in the user's units."""

from dataclasses import replace

import numpy as np

from gsvb._engine.ascent.quadratic import fill_covariances
from gsvb._engine.ascent.state import Solution
from gsvb._engine.averaging.average import slab_draws
from gsvb._engine.search.background import variance_shares
from gsvb._engine.steps import Averaged, Diagnosis, Optimum
from gsvb._inputs.encoding import Encoding
from gsvb._model.problem import Problem
from gsvb._numerics.design import block_cells
from gsvb._numerics.types import FloatArray
from gsvb._results.average import Average
from gsvb._results.coefficient_map import CoefficientMap
from gsvb._results.posterior import Posterior
from gsvb._results.random_intercepts import with_scales


def assemble(
    optimum: Optimum, averaged: Averaged, diagnosis: Diagnosis, default: str | None = None
) -> Posterior:
    """Package a fit. `default` is the method of every answer, if they have just one."""
    solution, joint, model_average = optimum.solution, averaged.joint, averaged.model_average
    problem, units = solution.problem, solution.problem.group_level.standardization
    covariances, errors = column_covariances(optimum.prepared or problem), None
    if model_average:
        firsts = problem.inclusion_prior.starts[:-1]
        errors = units.inclusion(np.maximum.reduceat(model_average.errors, firsts))
    average = Average.of(
        units, averaged.pip, averaged.signals, errors=errors, warning=diagnosis.warning
    )
    to_user = CoefficientMap.of(problem)
    mean_field = to_user.scaled_mean_field(solution)
    return Posterior(
        family=problem.family.name,
        covariance="diagonal" if solution.diagonal else "block",
        prior=replace(problem.prior, lam=solution.lam),
        elbo_trace=np.array(optimum.trace),
        converged=bool(optimum.converged),
        _mean_field=mean_field,
        _joint=to_user.scaled_joint(joint, mean_field) if joint else None,
        _sample=to_user.scaled_average(model_average) if model_average else None,
        _to_user=to_user,
        _encoding=_encoding(solution, averaged),
        _average=average,
        notes=diagnosis.notes,
        _shares=variance_shares(solution),
        _column_covariances=covariances,
        _default=default,
    )


def column_covariances(problem: Problem) -> FloatArray:
    """The covariance of each group's columns over the rows, as flat blocks in the user's units."""
    problem = problem.with_ratio(0.0).group_level
    design, units, spectra = problem.design, problem.standardization, problem.spectra
    blocks, variances = np.zeros(design.corners[-1]), spectra.values / problem.total_weight
    fill_covariances(design, np.arange(problem.n_groups), spectra, variances, False, blocks)
    if (means := problem.column_means).any():
        rows, columns = block_cells(design.starts)
        blocks -= means[rows] * means[columns]
    return units.blocks(blocks, units.response_scale * units.to_fitted.T.tocsr())


def _encoding(solution: Solution, averaged: Averaged) -> Encoding:
    """With no average, the scales of random intercepts come from the variational slabs."""
    problem, rng = solution.problem, np.random.default_rng(0)
    if not problem.is_random.any():
        return problem.encoding
    if averaged.model_average:
        return with_scales(problem, averaged.model_average.trace.coefficients)
    return with_scales(problem, slab_draws(solution, problem.is_random.astype(np.float64), rng))
