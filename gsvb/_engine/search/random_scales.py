"""Learning how much random intercepts vary.

Such a group's effects are normal with a deviation sigma, whose prior is exponential. The chain
draws sigma. The ascent cannot, so there the group has the usual slab, at the rate that suits the
mode of log sigma. That mode is found with all the selected coefficients integrated out, as in
restricted maximum likelihood: the mean field would take crossed terms for independent.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from gsvb._engine.ascent.columns import Columns
from gsvb._engine.ascent.joint import refit
from gsvb._engine.ascent.newton import MOST_COLUMNS, Precision
from gsvb._engine.ascent.state import Solution
from gsvb._engine.ascent.sweeps import Run, Schedule, ascend
from gsvb._numerics.types import FloatArray

_MOST_TURNS = 20  # three or so are usual
_SETTLED = 0.02  # a change in the log of a rate
_LONGEST_STEP = 2.0  # in log sigma, over which an expansion of the likelihood is trusted


def learn_scales(run: Run, schedule: Schedule, improve: Callable[[Run], Run] | None = None) -> Run:
    """Alternate between the rates of the random intercepts and the ascent, which `improve` ends."""
    is_random = run.state.problem.is_random
    for _ in range(_MOST_TURNS if is_random.any() else 0):
        problem = run.state.problem
        rates = problem.wide_rates.copy()
        rates[is_random] = _best_rates(run.state.solution(), schedule.tol)
        if np.abs(np.log(rates / problem.wide_rates)[is_random]).max() < _SETTLED:
            break
        run = ascend(run.state.with_problem(problem.with_wide_rates(rates)), schedule, eager=True)
        run = improve(run) if improve else run
    return run


def _best_rates(solution: Solution, tol: float) -> FloatArray:
    """With the log-likelihood expanded about the joint refit."""
    problem, selected = solution.problem, solution.inclusion > 0.5
    is_small = problem.sizes[selected].sum() <= MOST_COLUMNS
    joint = refit(solution, tol, selected if is_small else problem.is_random)
    columns, own = Columns(problem, joint.groups), problem.is_random[joint.groups]
    rows = joint.family.expected_log_likelihood(problem.y, joint.row_means, joint.row_variances)
    slope, curvature = problem.weights / joint.noise_variance * np.array(rows[1:])
    gram = columns.gram(curvature)
    linear = columns.correlate(slope) + gram @ (joint.mean - columns.prior_mean)
    moments = columns.group_sums(joint.mean**2 + joint.covariance.diagonal())
    ridge = columns.prior_precision(problem.slab_laws(solution.lam), moments)
    spans = np.append(False, own.repeat(problem.sizes[joint.groups]))
    sizes, means = problem.sizes[problem.is_random], problem.scale_means[problem.is_random]

    def at(logs: FloatArray) -> tuple[float, FloatArray]:
        """The log posterior density of the log sigmas, and each group's E ||beta||^2."""
        ridge[spans] = np.exp(-2 * logs).repeat(sizes)
        normal = Precision(gram, ridge)
        mean = normal.covariance @ linear
        height = (linear @ mean + normal.log_det) / 2 - (sizes - 1) @ logs
        moments = columns.group_sums(mean**2 + normal.covariance.diagonal())[own]
        return float(height - np.sum(np.exp(logs) / means)), moments

    def loss(logs: FloatArray) -> tuple[float, FloatArray]:
        height, moments = at(logs)
        return base - height, sizes - 1 + np.exp(logs) / means - moments * np.exp(-2 * logs)

    start = np.log(moments[own] / sizes) / 2
    base, bounds = at(start)[0], np.add.outer(start, [-_LONGEST_STEP, _LONGEST_STEP])
    logs = minimize(loss, start, jac=True, bounds=bounds, options={"gtol": 1e-3}).x
    return np.sqrt(at(logs)[1]) * np.exp(-2 * logs)
