"""Searching for a problem on which an objective breaks a claim."""

from collections.abc import Callable, Collection
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from gsvb._inputs.checks import check_choice, check_count, check_positive
from gsvb._numerics.threads import one_blas_thread
from theory_checks._runner.study import Verdict
from theory_checks.elbo import _strategies as strategies
from theory_checks.elbo._claims import RESOLUTION, Fault, Finding, Judge
from theory_checks.elbo._model import Likelihood, Model, ModelPrior, Slab, check_functions
from theory_checks.elbo._problem import Problem
from theory_checks.elbo._report import Counterexample, Report
from theory_checks.elbo._truth import RTOL, read_problem

_OF_THE_OBJECTIVE = {
    "bound": "The objective is at most the true ELBO, and so at most the log evidence",
    "tight": "The objective equals the true ELBO where a bound loses nothing",
    "invariant": "The objective is invariant where the model is",
}
_OF_THE_UPDATE = {
    "ascent": "No update lowers the objective",
    "stationary": "The objective is stationary at a fixed point of the update",
}
_CLAIMS = _OF_THE_OBJECTIVE | _OF_THE_UPDATE
_LEAST_DECIDED = 0.2  # the share of its problems that must be decided for a claim to stand


def check_elbo(
    objective: Callable[..., Any],
    *,
    family: str | Likelihood = "gaussian",
    examples: int = 200,
    seed: int = 0,
    noise_variance: float | None = 1.0,
    slab: Slab | None = None,
    model_prior: ModelPrior | None = None,
    covariance: str = "block",
    update: Callable[..., Any] | None = None,
    claims: Collection[str] | None = None,
    problems: Any = None,
    rtol: float = RTOL,
) -> Report:
    """Search for a problem on which an objective is not a tight lower bound on the ELBO.

    The search stops at the first claim that fails, and shrinks the problem. An error, a NaN or an
    array from your function is reported in the same way. A gap within the error of `true_elbo` is
    never a failure. If that error is above 0.001 nats the problem is undecided, and so is a claim
    for which fewer than a fifth of the problems are decided. It needs Hypothesis.

    Parameters
    ----------
    objective : callable
        ``objective(X, y, groups, prior, q)`` returns a number, with every constant included.
        `groups` numbers each column's group from 0, `prior` is a `gsvb.Prior` of numbers, and `q`
        is an `Approximation`. There is no intercept. The arguments are copies, free to write to.
    family : str or Likelihood
        "gaussian", "binomial", "poisson", "negative_binomial" or "gamma"; or your own likelihood.
    examples : int
        The number of problems for each claim.
    seed : int
    noise_variance : float or None
        The Gaussian family's. None means unknown, with an inverse-gamma prior of shape
        ``prior.a`` and scale ``prior.b``.
    slab : callable, optional
        ``slab(norm, m, prior)`` is the slab's log density, up to a constant, for a group of m
        coefficients and an array of their norms. By default it is ``-prior.lam * norm``, or the
        t slab if one of your own `problems` has a ``prior.df``.
    model_prior : callable, optional
        ``model_prior(included, prior)`` is the log prior probability, up to a constant, of a
        boolean vector of the groups that are in. By default each has odds ``a0 / b0``.
    covariance : {"block", "diagonal"}
        The covariances that the objective accepts.
    update : callable, optional
        ``update(X, y, groups, prior, q)`` returns q after one sweep over all its parameters.
    claims : collection of str, optional
        Some of "bound", "tight" and "invariant"; and with an `update`, "ascent" and "stationary".
        By default, all that apply. "tight" asks that a bound lose nothing for point-like slabs,
        and that a Gaussian, Poisson or gamma expectation be exact. Omit it for a looser bound.
    problems : Hypothesis strategy, optional
        In place of `theory_checks.elbo.problems`, whose mild ones are the default for an update.
    rtol : float
        The objective's own numerical error, relative to the sizes of its terms.

    Returns
    -------
    theory_checks.elbo.Report
    """
    if not callable(objective):
        raise TypeError(f"objective must be a function; got {objective!r}.")
    check_functions(update=update)
    check_choice("covariance", covariance, ["block", "diagonal"])
    examples, seed = check_count("examples", examples), check_count("seed", seed, least=0)
    model = Model.of(family, noise_variance, slab, model_prior)
    judge = Judge(objective, update, model, covariance == "diagonal", check_positive("rtol", rtol))
    if not isinstance(problems, strategies.load_hypothesis().strategies.SearchStrategy | None):
        raise TypeError(f"problems must be a Hypothesis strategy; got {problems!r}.")

    ours = partial(strategies.problems, family=family, noise_variance=noise_variance)
    checks: dict[str, bool | None] = {}
    for number, name in _chosen(claims, update is not None):
        mild = name in _OF_THE_UPDATE
        strategy = ours(covariance=covariance, mild=mild) if problems is None else problems
        with one_blas_thread(), np.errstate(all="ignore"):
            decided, found = _search(judge, name, strategy, examples, seed * len(_CLAIMS) + number)
        if found:
            checks[f"{found.claim}. {found.message}"] = False
            return Report(Verdict.from_checks(checks), found)
        counts = f"{sum(decided)} problems agree, and {decided.count(False)} are undecided"
        enough = sum(decided) >= _LEAST_DECIDED * len(decided)
        checks[f"{_CLAIMS[name]}: {counts}."] = enough or None
    return Report(Verdict.from_checks(checks), None)


def _chosen(claims: Collection[str] | None, has_update: bool) -> list[tuple[int, str]]:
    """The claims to try, in order, each with its place among all of them."""
    if claims is None:
        claims = _CLAIMS if has_update else _OF_THE_OBJECTIVE
    if isinstance(claims, str) or not claims:
        raise ValueError(f"claims must list some claims, as in ['bound']; got {claims!r}.")
    for name in claims:
        check_choice("Each claim", name, list(_CLAIMS))
        if name in _OF_THE_UPDATE and not has_update:
            raise ValueError(f"The claim {name!r} needs an update.")
    return [(number, name) for number, name in enumerate(_CLAIMS) if name in claims]


class _Broken(Exception):
    """Tells Hypothesis to shrink a problem."""


def _search(
    judge: Judge, name: str, strategy: Any, examples: int, seed: int
) -> tuple[list[bool], Counterexample | None]:
    """Whether each problem was decided, and the smallest that breaks the claim."""
    hypothesis = strategies.load_hypothesis()
    decided: list[bool] = []
    found: list[Counterexample] = []

    @hypothesis.seed(seed)
    @hypothesis.settings(
        hypothesis.settings.get_profile("default"),  # not the user's, so that a seed is enough
        max_examples=examples,
        database=None,
        deadline=None,
        phases=[hypothesis.Phase[phase] for phase in ("generate", "target", "shrink")],
        report_multiple_bugs=False,
        suppress_health_check=list(hypothesis.HealthCheck),
        verbosity=hypothesis.Verbosity.quiet,
    )
    @hypothesis.given(strategy)
    def trial(problem: Problem) -> None:
        claim, findings = _CLAIMS[name], []
        try:
            for finding in getattr(judge, name)(read_problem(*problem)):
                findings.append(finding)
                if finding.broken:
                    break
        except Fault as fault:
            claim, findings = fault.claim, [fault.finding]
        if findings and (last := findings[-1]).broken:
            found.append(Counterexample(claim, last.message, last.gap, last.problem, last.other))
            raise _Broken
        decided.append(any(finding.decided for finding in findings))
        hypothesis.target(_nearness(findings))

    # An objective that is random may not fail twice on one problem. It has still failed once.
    with suppress(_Broken, hypothesis.errors.Flaky):
        trial()
    return decided, found[-1] if found else None


def _nearness(findings: list[Finding]) -> float:
    """Rises as the gaps close. A large error would close any, so it earns the lowest score."""
    scores = [np.arcsinh(f.gap / f.error) if f.error <= RESOLUTION else -50 for f in findings]
    return float(np.mean(scores or [-50]))
