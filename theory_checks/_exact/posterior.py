"""Enumerating the models."""

import warnings
from collections.abc import Hashable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from gsvb import ConvergenceWarning, Prior
from gsvb._engine.search.solve import with_fixed_rate
from gsvb._inputs.checks import check_positive
from gsvb._model.prepare import prepare
from gsvb._model.problem import Problem
from gsvb._model.specification import Specification
from gsvb._numerics.design import columns_of, dense_matrix
from gsvb._numerics.threads import one_blas_thread
from gsvb._numerics.types import BoolArray, FloatArray
from theory_checks._exact.gaussian import GaussianIntegrals
from theory_checks._exact.generalised import GeneralisedIntegrals
from theory_checks._exact.integration import MOST_DIMENSIONS, integrate
from theory_checks._exact.terms import Terms

_DEFAULT_PRIOR = Prior()
_MOST_GROUPS = MOST_DIMENSIONS - 1  # the last dimension is the noise variance's
_MOST_GAUSSIAN_COLUMNS = 120
_MOST_OTHER_COLUMNS = MOST_DIMENSIONS - 1  # the last dimension is the intercept's
_POOR_ERROR = 0.02


@dataclass(frozen=True, eq=False, repr=False)
class ExactPosterior:
    """The true posterior, in the order and units of the user's columns.

    Attributes
    ----------
    log_evidence : float
        The log marginal likelihood with every constant, which a fit's ``elbo`` bounds below.
        Their difference is the fit's Kullback-Leibler divergence from this posterior, plus the
        slack in the fit's bounds on each slab's expected norm and on a binomial likelihood.
    error : float
        The half-width of a 99.9% interval for `log_evidence`, from independent repetitions of
        the numerical integration. It is an estimate, not a proved bound.
    mean : ndarray of shape (p,)
    intercept : float
        The intercept's posterior mean; zero if the model has none.
    models : ndarray of bool, with a column for each group
        Every model, the most probable first.
    probabilities : ndarray
        The posterior probability of each.
    group_names : tuple
        The groups' labels, in order of first appearance.
    prior : Prior
        With ``lam`` and ``b0`` resolved to numbers.
    dispersion : float or None
        The family's, on which all the rest is conditional.
    column_pip : ndarray of shape (p,)
        The probability that each coefficient is not zero.
    """

    log_evidence: float
    error: float
    mean: FloatArray
    intercept: float
    models: BoolArray
    probabilities: FloatArray
    group_names: tuple[Hashable, ...]
    prior: Prior
    dispersion: float | None = None
    column_pip: FloatArray | None = None

    @property
    def inclusion(self) -> FloatArray:
        """Each group's posterior inclusion probability."""
        inside = self.probabilities @ self.models
        return inside / (inside + self.probabilities @ ~self.models)

    def size_distribution(self) -> FloatArray:
        """The probabilities that 0, 1, ..., M groups are included."""
        sizes = np.arange(len(self.group_names) + 1)
        return self.probabilities @ (self.models.sum(axis=1)[:, None] == sizes)

    def summary(self) -> pd.DataFrame:
        """A row for each model: its ``groups`` and its ``probability``."""
        groups = [tuple(self.group_names[k] for k in np.flatnonzero(row)) for row in self.models]
        return pd.DataFrame({"groups": groups, "probability": self.probabilities})

    def __repr__(self) -> str:
        return (
            f"ExactPosterior: {len(self.models)} models, "
            f"log evidence {self.log_evidence:.4f} +/- {self.error:.1g}."
        )


def exact_posterior(
    X: Any,
    y: Any,
    groups: Any,
    *,
    family: str = "gaussian",
    prior: Prior = _DEFAULT_PRIOR,
    noise_variance: float | None = None,
    intercept: bool = False,
    standardize: bool | str = False,
    always_in: Any = (),
    offset: Any = None,
    sample_weight: Any = None,
    trials: Any = None,
    tol: float = 2e-4,
    overlap: bool = False,
    bilevel: bool = False,
) -> ExactPosterior:
    """Compute the true posterior of a small problem by integrating each of its 2^M models.

    The Gaussian family may have 12 groups and 120 columns; the others, 12 columns. The result
    is deterministic.

    Parameters
    ----------
    X, y, groups, family, noise_variance, intercept, standardize, always_in, offset, sample_weight
        The model, as in `gsvb.fit`. Here the default is the paper's model, with no intercept and
        no standardisation. A dispersion is fixed at the value that
        `gsvb.fit` learns, which is where its ``elbo`` bounds the evidence.
    trials : int, array of shape (n,) or column name, optional
        As in `gsvb.fit`.
    prior : Prior
        Whatever is ``"auto"`` is fixed at the value that `gsvb.fit` learns from the same
        arguments. The result's ``prior`` holds it.
    tol : float
        The ``error`` to aim for. The work is capped, so large models may stop short of it.
    overlap, bilevel : bool
        As in `gsvb.fit`. The limits then count each copy of a shared column, and in a bilevel model
        each column counts as a group.

    Raises
    ------
    ValueError
        If the problem is too large.

    Warns
    -----
    ConvergenceWarning
        If ``error`` is above both `tol` and 0.02.
    """
    tol = check_positive("tol", tol)
    model = Specification(
        X,
        y,
        groups,
        family=family,
        prior=prior,
        noise_variance=noise_variance,
        intercept=intercept,
        standardize=standardize,
        always_in=always_in,
        offset=offset,
        sample_weight=sample_weight,
        trials=trials,
        overlap=overlap,
        bilevel=bilevel,
    )
    problem = prepare(model)
    _check_size(problem)
    choices = [[True] if forced else [False, True] for forced in problem.always_in]
    models = np.array(list(product(*choices)), dtype=bool)
    with one_blas_thread():
        result = integrate_models(with_fixed_rate(problem), models, tol)
    if result.error > max(tol, _POOR_ERROR):
        message = f"The log evidence could be found only to within {result.error:.2g}."
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    return result


def _check_size(problem: Problem) -> None:
    most_columns = _MOST_GAUSSIAN_COLUMNS if problem.family.has_noise else _MOST_OTHER_COLUMNS
    counts = {
        "groups": (problem.n_groups, _MOST_GROUPS),
        "columns": (problem.sizes.sum(), most_columns),
    }
    for what, (count, limit) in counts.items():
        if count > limit:
            raise ValueError(
                f"exact_posterior is limited to {limit} {what} in the {problem.family.name} "
                f"family; this problem has {count}. Use gsvb.sample_posterior for larger ones."
            )


def integrate_models(problem: Problem, fitted: BoolArray, tol: float) -> ExactPosterior:
    """The posterior within the models that are the rows of `fitted`, and their evidence."""
    X = np.column_stack([np.ones(len(problem.y)), dense_matrix(problem.design)])
    family = GaussianIntegrals if problem.family.has_noise else GeneralisedIntegrals
    integrals_of = family(problem, X)
    terms = [_terms(problem, included) for included in fitted]
    pieces = [(i, integral) for i, each in enumerate(terms) for integral in integrals_of(each)]
    log_total, error, shares, means = integrate([integral for _, integral in pieces], tol)

    mean, probabilities = np.zeros(X.shape[1]), np.zeros(len(terms))
    for (i, _), share, piece_mean in zip(pieces, shares, means, strict=True):
        mean[terms[i].columns] += share * piece_mean
        probabilities[i] += share
    units, order = problem.standardization, np.argsort(-probabilities, kind="stable")
    models = np.zeros((len(terms), len(units.grouping)), bool)
    models[:, units.fitted_groups] = fitted[order]
    beta, centred_intercept = units.to_user @ mean[1:], mean[0] + problem.intercept_prior_mean
    intercept, probabilities = (
        units.response_scale * centred_intercept - units.centre @ beta,
        probabilities[order],
    )
    column_pip = (probabilities @ models)[units.grouping.codes]
    if latent := problem.latent:
        beta, column_pip = latent.summed(beta), probabilities @ (models @ latent.by_column > 0)
        models, places = np.unique(models @ latent.by_group > 0, axis=0, return_inverse=True)
        probabilities = np.bincount(places.ravel(), probabilities).astype(np.float64)
        models, probabilities = models[np.argsort(-probabilities)], np.sort(probabilities)[::-1]
    return ExactPosterior(
        log_evidence=log_total + problem.log_jacobian,
        error=error,
        mean=beta,
        intercept=float(intercept),
        models=models,
        probabilities=probabilities,
        group_names=problem.group_level.standardization.grouping.names,
        prior=problem.prior,
        dispersion=problem.family.dispersion,
        column_pip=column_pip,
    )


def _terms(problem: Problem, included: BoolArray) -> Terms:
    groups, prior = np.flatnonzero(included), problem.prior
    centred_intercept = np.zeros(int(problem.has_intercept), np.int64)
    owners = np.append(centred_intercept - 1, np.repeat(groups, problem.sizes[groups]))
    return Terms(
        columns=np.append(centred_intercept, 1 + columns_of(problem.design.starts, groups)),
        membership=(owners[:, None] == groups).astype(np.float64),
        intercept_variance=np.where(owners < 0, problem.intercept_prior_variance, 0.0),
        laws=problem.slab_laws(float(prior.lam)).among(groups),
        log_prior=problem.inclusion_prior.log_prior(groups),
    )
