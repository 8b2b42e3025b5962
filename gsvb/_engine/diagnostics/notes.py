"""The sentences of `Posterior.notes` that say where a model does not describe its data."""

import numpy as np

from gsvb._engine.ascent.columns import Columns
from gsvb._engine.ascent.joint import Joint
from gsvb._engine.ascent.state import Solution
from gsvb._engine.diagnostics.overdispersion import overdispersion
from gsvb._engine.diagnostics.small_effects import has_small_effects
from gsvb._engine.search.noise import prior_share_of_noise
from gsvb._inputs.wording import warn
from gsvb._model.background import allows_background
from gsvb._model.problem import Problem

_VAGUE = 0.4  # a variance of the log rate, which raises the mean rate by over a fifth


def note_small_effects(
    problem: Problem, solution: Solution, joint: Joint | None
) -> tuple[str, ...]:
    """From the problem's own rows, unless a background already allows for such effects."""
    if problem.rotation:
        return ()
    selected = np.flatnonzero(solution.inclusion > 0.5)
    found = "The residuals hold many small effects that no selected group explains."
    remedy = (
        "If the rows come from different populations, groups may be selected falsely: add the "
        "leading principal components of X, as a group that is always in."
    )
    if problem.family.has_noise:
        rows = problem.y - problem.offset, np.ones(len(problem.y))
        if allows_background(problem):
            remedy = (
                "A fit with background=True allows for them, and will probably predict better "
                "and select fewer false groups."
            )
    elif joint:
        # Without the doubtful groups, which would take up the very effects that are sought.
        predictor = problem.offset + Columns(problem, joint.groups).multiply(joint.mean)
        rows = joint.family.working_response(problem.y, predictor)
    else:
        return ()
    return (f"{found} {remedy}",) if has_small_effects(problem, selected, *rows) else ()


def note_noise_prior(problem: Problem, solution: Solution) -> tuple[str, ...]:
    """For a response with almost no noise."""
    if (share := prior_share_of_noise(problem, solution)) is None:
        return ()
    note = (
        f"The residuals are so small that the prior's b makes up {share:.0%} of the estimated "
        "noise variance. Intervals are too wide, and small effects may be missed. Lower b, or "
        "give noise_variance."
    )
    return (note,)


def note_few_counts(problem: Problem, joint: Joint | None) -> tuple[str, ...]:
    """The predictions are then far above the counts that were seen."""
    if problem.family.support != "counts" or not joint or not problem.has_intercept:
        return ()
    if not problem.y.any() or not joint.family.dispersion or joint.covariance[0, 0] < _VAGUE:
        return ()
    note = (
        f"The counts that are not zero ({problem.weights @ (problem.y > 0):,.0f} of "
        f"{problem.total_weight:,.0f}) are too few to tell the mean from the dispersion. Very "
        "large means remain possible, so predict, which averages over them, may be far above the "
        "observed mean. Use mean_interval."
    )
    return (note,)


def note_overdispersion(solution: Solution) -> tuple[str, ...]:
    """This one makes the selection false, so it is a warning too."""
    problem = solution.problem
    if not (factor := overdispersion(solution)):
        return ()
    note = (
        f"The counts are overdispersed: their variance is about {factor:,.1f} times what the "
        f"{problem.family.title} family allows, so groups may be selected falsely and intervals "
        "are too narrow. "
    )
    if problem.trials is None:
        note += "Fit the family negative_binomial."
    else:
        note += (
            "If successes are rare, fit the family negative_binomial with log(trials) as the "
            f"offset; otherwise divide each row's weight by {factor:.1f}."
        )
    warn(note)
    return (note,)
