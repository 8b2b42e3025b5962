"""Fitting the variational posterior on the compiled engine."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from gsvb._engine import steps
from gsvb._engine.algorithm import Algorithm
from gsvb._engine.ascent.sweeps import Schedule
from gsvb._inputs.training import review_selection
from gsvb._model.prepare import prepare
from gsvb._model.prior import Prior
from gsvb._model.specification import Specification
from gsvb._numerics.progress import shown_progress
from gsvb._numerics.threads import cancelling, own_threads
from gsvb._numerics.types import Seed
from gsvb._results.assemble import assemble
from gsvb._results.posterior import Posterior

_DEFAULT_PRIOR = Prior()


def fit(
    X: Any,
    y: Any,
    groups: Any,
    *,
    family: str = "gaussian",
    covariance: str = "block",
    prior: Prior = _DEFAULT_PRIOR,
    noise_variance: float | None = None,
    intercept: bool = True,
    standardize: bool | str = True,
    always_in: Any = (),
    offset: Any = None,
    sample_weight: Any = None,
    trials: Any = None,
    init: Any = "search",
    order: str = "magnitude",
    tol: float = 1e-3,
    max_iter: int = 1000,
    random_state: Seed = None,
    progress: bool = False,
    background: bool = False,
    threads: int | None = None,
    average: bool = True,
    overlap: bool = False,
    bilevel: bool = False,
    missing: str = "error",
) -> Posterior:
    """Fit a group spike-and-slab regression by variational Bayes.

    By default the best variational fit that can be found is then averaged with the models around
    it, and `Posterior.variational` keeps it as it was. The paper's own procedure is
    ``prior=Prior(lam=1.0), intercept=False, standardize=False, init="group_lasso"``.

    Parameters
    ----------
    X : array, data frame or sparse matrix, of shape (n, p)
        It is copied once and never changed. A sparse matrix stays sparse, and a large array or
        memory map of float32, bool or small integers keeps its size. A column that is all
        zero or, beside an intercept, constant, is left out and gets coefficient zero. A frame may
        be of pandas, polars or Arrow. Its text and categorical columns are factors, coded as
        dummies within their group.
    y : array of shape (n,)
        Numbers, two classes, or counts, as the family requires. Of two classes the second
        category, or else the greater value, is the event; `Posterior.event` names it.
    groups : sequence, mapping or int
        One hashable label per column, in any order; a mapping from each group's name to its
        columns; or one size for consecutive groups. A factor counts as one column here.
    family : {"gaussian", "binomial", "poisson", "negative_binomial", "gamma"}
        The likelihood, with the identity, logit or log link. The negative binomial is for counts
        that vary more than Poisson counts do, and the gamma for positive numbers whose spread is
        in proportion to their mean. Both learn by how much, as `Posterior.dispersion`.
    covariance : {"block", "diagonal"}
        Whether the coefficients within a group may be correlated.
    prior : Prior
        By default it has heavy tails, and learns how many groups matter and how much.
    noise_variance : float, optional
        Fixes the Gaussian noise variance, in the units of y. By default it is estimated.
    intercept : bool
        Adds an intercept that is never selected out. At the columns' means, it has a normal
        prior centred on the model with no groups, with standard deviation 10 (times that of a
        Gaussian response).
    standardize : bool, "shared" or "groups"
        True scales each column, and a Gaussian response, to unit variance, so that results do
        not depend on their units. The columns of a factor or of a formula's spline share one
        scale, and a factor's prior does not depend on its reference level. ``"shared"`` gives
        every group one scale, which suits dummies and bases that you made yourself. ``"groups"``
        makes each group's columns orthonormal. Results are always in the columns as given.
    always_in : sequence of group labels
        Groups with inclusion probability one, such as covariates to adjust for. They have a
        slab as wide as the intercept's prior, whatever ``prior.lam`` is. A group whose
        columns are all left out, being constant, has inclusion zero even so.
    offset : array of shape (n,) or column name, optional
        A known term of the linear predictor, such as a log exposure. A column of X that is named
        is no predictor and needs no group, and predictions take it from their own rows.
    sample_weight : array of shape (n,) or column name, optional
        Frequency weights: a weight of 2 is the same as repeating the row.
    trials : int, array of shape (n,) or column name, optional
        In the binomial family, makes y the number of successes out of so many trials.
    init : {"search", "group_lasso", "ridge", "random"} or array of shape (p,)
        ``"search"`` keeps the best of several starts, deterministically. The next three are the
        paper's. An array gives the starting means, and includes the groups where it is not zero.
        After any but the search, the result's default answers are not averaged over models.
    order : {"magnitude", "sequential", "random"}
        The order of the groups in a sweep; ``"magnitude"`` is by falling ``||mu_k||``.
    tol : float
        The fit stops when a sweep over all the groups changes no inclusion probability by more
        than this, and no other parameter by more than this many posterior standard deviations.
    max_iter : int
        The most sweeps over all the groups, for each start.
    random_state : int or Generator, optional
        Used only by ``init="random"`` and ``order="random"``.
    progress : bool
        Shows the sweeps, the objective and the average's rounds on standard error. On a terminal,
        a search or an average that lasts some seconds does so unasked.
    background : bool
        Gives every coefficient a small normal effect too, whose variance is learned and may be
        zero. Selection then asks which groups stand out from it, and ``mean``, intervals and draws
        are of the total effect. For the Gaussian family, with at most 8,000 rows or at most 8,000
        columns. The result keeps a matrix of min(n, p) by p.
    threads : int, optional
        The most cores to use on a large problem. The result does not depend on it. By default it
        is as many as BLAS may use, but one within another pool's worker process or thread.
    average : bool
        False saves the time of averaging over models, and returns `Posterior.variational`.
    overlap : bool
        Lets a mapping of groups share columns. Each group has its own effect on each of its
        columns, and a column's coefficient is the sum of those.
    bilevel : bool
        Selects columns within the groups too. `Posterior.pip` is then for the groups, and
        `Posterior.column_pip` for the columns. A factor's dummies, or a term of a formula, stay
        together, and so does a group that is always in. Only one of `bilevel`, `overlap` and
        `background` can be true.
    missing : {"error", "drop", "mean"}
        For NaN, nulls and masked entries. ``"drop"`` leaves such rows out, and predicts NaN for
        them. ``"mean"`` gives a predictor its training mean, or a factor its commonest level, in
        new rows too, and leaves out the rows that lack anything else. The notes have the counts.

    Returns
    -------
    Posterior

    Warns
    -----
    ConvergenceWarning
        If `max_iter` is reached.
    UserWarning
        If Poisson counts, or successes out of trials, are clearly overdispersed.
    """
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
        background=background,
        overlap=overlap,
        bilevel=bilevel,
        missing=missing,
    )
    algorithm = Algorithm(
        covariance=covariance,
        init=init,
        order=order,
        tol=tol,
        max_iter=max_iter,
        random_state=random_state,
        progress=progress,
        threads=threads,
        average=average,
    )
    return fit_model(model, algorithm)


def fit_model(model: Specification, algorithm: Algorithm) -> Posterior:
    """The path of every fit."""
    default = "averaged" if algorithm.searches else None
    with own_threads(algorithm.threads):
        with _scheduled(algorithm) as schedule:
            problem = prepare(model, compact=True)
            optimum = steps.search(problem, algorithm, schedule)
        averaged = steps.average(optimum, schedule.tol, algorithm.average, algorithm.progress)
        diagnosis = steps.diagnose(optimum, averaged)
        posterior = assemble(optimum, averaged, diagnosis, default)
    review_selection(model.X, posterior._selected_columns)
    return posterior if algorithm.average else posterior.variational


@contextmanager
def _scheduled(algorithm: Algorithm) -> Iterator[Schedule]:
    """Each sweep reports its progress, and so learns of an interrupt, in any thread."""
    with (
        shown_progress(
            "{task.completed} sweeps, ELBO {task.description}", asked=algorithm.progress
        ) as show,
        cancelling(lambda elbo: show(advance=1, description=f"{elbo:.3f}")) as report,
    ):
        yield algorithm.schedule(report)
