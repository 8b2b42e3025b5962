"""scikit-learn estimators, each a thin layer over `gsvb.fit`."""

from dataclasses import KW_ONLY, dataclass, fields, replace
from itertools import compress
from numbers import Real
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.metrics import mean_poisson_deviance, r2_score
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from gsvb._engine.algorithm import Algorithm
from gsvb._fit import fit_model
from gsvb._inputs.binary import Classes
from gsvb._inputs.checks import check_choice, check_rows, check_vector
from gsvb._inputs.formula.variables import values_or_column
from gsvb._inputs.frames import as_frame
from gsvb._inputs.groups import groups_without, parse_sets
from gsvb._inputs.levels import plain_level
from gsvb._inputs.missing import RULES, complete, gaps_in
from gsvb._inputs.wording import listed, on_gaps
from gsvb._model.prior import Prior
from gsvb._model.specification import Preprocessing, Specification
from gsvb._numerics.types import FloatArray, Seed
from gsvb._results.posterior import Posterior

# Values that are not finite are left for `gsvb.fit`, whose error names the remedies.
_CHECKS: dict[str, Any] = {"accept_sparse": ["csr", "csc"], "ensure_all_finite": False}


@dataclass(eq=False, repr=False)
class _Estimator(BaseEstimator):
    """What the families share."""

    _family: ClassVar[str]
    _aside = cast(tuple[str, ...], ())  # the columns of X named as the offset or the weights

    groups: Any = None
    _: KW_ONLY
    lam: Any = "auto"
    a0: float = 1.0
    b0: Any = None
    prior_weights: Any = None
    covariance: str = "block"
    fit_intercept: bool = True
    standardize: bool | str = True
    always_in: Any = ()
    init: Any = "search"
    order: str = "magnitude"
    tol: float = 1e-3
    max_iter: int = 1000
    random_state: Seed = None
    threads: int | None = None
    overlap: bool = False
    bilevel: bool = False
    missing: str = "error"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = self.missing != "error"
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        had_offset = state.pop("_had_offset", False)  # the first release kept it out of the fit
        super().__setstate__(state)
        if had_offset:
            encoding = replace(self.posterior_._encoding, had_offset=True)
            self.posterior_: Posterior = replace(self.posterior_, _encoding=encoding)

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        """Fit the model. The arguments are those of `gsvb.fit`, but X must be numeric.

        An offset that names a column of X is read from that column in prediction and scoring
        too, so cross-validation cannot lose it.
        """
        frame = as_frame(X)
        names = list(frame.columns) if isinstance(frame, pd.DataFrame) else []
        check_choice("missing", self.missing, RULES)
        completed = None
        if self.missing != "error" and y is not None:  # scikit-learn takes no y that has gaps
            check_array(_unmasked(frame), dtype=None if names else "numeric", **_CHECKS)
            vectors = {"y": y, "sample_weight": sample_weight, "offset": offset}
            completed = complete(_unmasked(frame), vectors, self.missing)
            is_column = np.asarray(as_frame(y)).ndim == 2  # of which scikit-learn warns
            frame, (y, sample_weight, offset) = completed.X, completed.vectors.values()
            y = np.asarray(pd.Series(y).infer_objects()).reshape((-1, 1) if is_column else -1)
        elif y is not None:
            _refuse_gaps(y)
        X, y = validate_data(self, _unmasked(frame), as_frame(y), **_CHECKS)
        # As throughout scikit-learn, rows are matched by position and any index is dropped.
        weights = _per_row("sample_weight", sample_weight, frame, len(y))
        known = _per_row("offset", offset, frame, len(y))
        self._aside = tuple(name for name in (offset, sample_weight) if isinstance(name, str))
        used = np.array([name not in self._aside for name in names or range(X.shape[1])])
        predictors = list(compress(names, used)) or None
        labels = (predictors or 1) if self.groups is None else self.groups
        if self._aside:
            X, labels = X[:, used], groups_without(labels, names, self._aside)
        grouping, source = parse_sets(labels, X.shape[1], predictors, self.overlap)
        rows = len(y)
        X, y, weights, known = self._training_rows(X, y, weights, known)
        if names and not sparse.issparse(X):
            X = pd.DataFrame(X, columns=predictors, copy=False)
        groups: Any = [grouping.names[k] for k in grouping.codes]
        if len(source) > X.shape[1]:
            shown = predictors if isinstance(X, pd.DataFrame) else range(X.shape[1])
            members = np.split(np.array(shown, dtype=object)[source], grouping.starts[1:-1])
            groups = dict(zip(grouping.names, members, strict=True))
        preprocessing = Preprocessing(
            notes=completed.notes if completed else (),
            imputer=completed.imputer if completed else None,
            classes=self._named_classes(),
            offset_column=offset if isinstance(offset, str) else None,
            column_names=tuple(predictors or ()),
            filled=completed.filled if completed else (),
            has_exposures=len(y) > rows,
        )
        model = self._model(X, y, groups, weights, known, preprocessing)
        self.posterior_ = fit_model(model, self._algorithm())

        is_offset = [isinstance(offset, str) and name == offset for name in names or used]
        self.coef_: Any = np.array(is_offset, dtype=np.float64)
        self.feature_importances_ = self.coef_.copy()
        self.pip_, self.signals_ = self.coef_.copy(), self.posterior_.signals()
        self.pip_[used] = self.posterior_.column_pip
        self.coef_[used] = self.posterior_.mean
        self.feature_importances_[used] = self.posterior_.variational.column_pip
        self.intercept_: Any = self.posterior_.intercept
        self.support_ = self.feature_importances_ > 0.5
        self.n_iter_ = self.posterior_.n_iter
        return self

    def predict(self, X: Any, offset: Any = None) -> np.ndarray:
        """The posterior predictive mean of each row. An offset given here replaces the fit's."""
        check_is_fitted(self)
        frame = as_frame(X)
        frame, offset, blank = self.posterior_._encoding.without_gaps(frame, offset)
        X = validate_data(self, _unmasked(frame), reset=False, **_CHECKS)
        offset = values_or_column("offset", offset, frame)
        if self._aside:
            names, own = self.feature_names_in_, self.posterior_._encoding.offset
            if own and offset is None:
                offset = X[:, [name in own.ranges for name in names]] @ np.ones(1)
            X = X[:, ~np.isin(names, self._aside)]
        return np.where(blank, np.nan, self.posterior_.predict(X, offset))

    def _model(
        self, X: Any, y: Any, groups: Any, weights: Any, offset: Any, preprocessing: Preprocessing
    ) -> Specification:
        """Some of the parameters belong only to a subclass, which may be the user's."""
        own = {field.name for field in fields(self)} & vars(Prior()).keys()
        return Specification(
            X,
            y,
            groups,
            family=self._family,
            prior=Prior(**{name: getattr(self, name) for name in own}, weights=self.prior_weights),
            noise_variance=getattr(self, "noise_variance", None),
            intercept=self.fit_intercept,
            standardize=self.standardize,
            always_in=self.always_in,
            offset=offset,
            sample_weight=weights,
            trials=getattr(self, "trials", None),
            background=getattr(self, "background", False),
            overlap=self.overlap,
            bilevel=self.bilevel,
            preprocessing=preprocessing,
        )

    def _algorithm(self) -> Algorithm:
        return Algorithm(
            covariance=self.covariance,
            init=self.init,
            order=self.order,
            tol=self.tol,
            max_iter=self.max_iter,
            random_state=self.random_state,
            progress=getattr(self, "progress", False),
            threads=self.threads,
            average=getattr(self, "average", True),
        )

    def _named_classes(self) -> Classes | None:
        """What the zeros and ones of `_training_rows` stand for."""
        return None

    def _training_rows(self, X: Any, y: Any, weights: Any, offset: Any) -> tuple[Any, ...]:
        """The data in the form that the family takes."""
        return X, y, weights, offset

    def _to_score(self, X: Any, y: Any, weights: Any, offset: Any) -> tuple[Any, ...]:
        """The response, prediction, weight and offset of each row that can be scored."""
        check_is_fitted(self)
        X, encoding = as_frame(X), self.posterior_._encoding
        if offset is None and encoding.offset and isinstance(X, pd.DataFrame):
            (offset,) = encoding.offset.ranges
        if offset is None and encoding.had_offset:
            raise ValueError(
                "The model was fitted with an offset, so score needs one too. In cross-validation, "
                "keep the offset as a column of X and give fit its name; or enable metadata "
                "routing and call set_fit_request(offset=True) and set_score_request(offset=True)."
            )
        if encoding.imputer:
            X, offset, y, weights = encoding.answerable(X, offset, y=y, sample_weight=weights)
        else:
            _refuse_gaps(y)
        predicted = self.predict(X, offset)
        n = len(predicted)
        if np.size(y) != n:
            raise ValueError(f"y has {np.size(y)} values, but X has {n} rows.")
        if offset is None or isinstance(offset, Real):
            offset = np.full(n, offset or 0.0)
        weights = _per_row("sample_weight", weights, X, n)
        return np.ravel(y), predicted, weights, _per_row("offset", offset, X, n)


def _refuse_gaps(y: Any) -> None:
    if (gaps := gaps_in(np.asanyarray(as_frame(y)))).any():
        first = f"y holds NaN (a missing value) at row {np.argmax(gaps)}."
        raise ValueError(first + on_gaps(int(gaps.sum())))


def _unmasked(X: Any) -> Any:
    """scikit-learn would read the values that lie under a mask."""
    return X.astype(np.float64).filled(np.nan) if np.ma.is_masked(X) else X


def _per_row(argument: str, given: Any, X: Any, n: int) -> Any:
    if given is None:
        return None
    return check_vector(argument, values_or_column(argument, given, X), n)


@dataclass(eq=False, repr=False, kw_only=True)
class GSVBRegressor(RegressorMixin, _Estimator):
    """Linear regression with a group spike-and-slab prior.

    Parameters
    ----------
    groups : sequence, mapping or int, optional
        As for `gsvb.fit`. By default each column is its own group, labelled by its name.
    lam, a0, b0, a, b
        The hyperparameters of `gsvb.Prior`.
    prior_weights : mapping from group label to float, optional
        The ``weights`` of `gsvb.Prior`: factors on some groups' prior odds.
    fit_intercept : bool
        The ``intercept`` of `gsvb.fit`.
    noise_variance, covariance, standardize, always_in, init, order, tol, max_iter, random_state
        As for `gsvb.fit`.
    background, threads, overlap, bilevel, missing
        Likewise.

    Attributes
    ----------
    posterior_ : Posterior
        The whole fit, with its credible sets and predictive intervals.
    pip_ : ndarray of shape (p,)
        `Posterior.column_pip`: how probable each column is, allowing for rivals.
    signals_ : DataFrame
        The table of `Posterior.signals`.
    coef_ : ndarray of shape (p,)
        The posterior mean. It is small, but not zero, in the groups whose ``pip_`` is small.
        A column that was named as the offset has coefficient and importance 1, and one that was
        named as the weights has 0.
    intercept_ : float
    feature_importances_ : ndarray of shape (p,)
        The ``inclusion`` of each column's group, which favours one of any rival groups.
    support_ : ndarray of shape (p,)
        Whether each column's group is selected.
    n_iter_, n_features_in_, feature_names_in_
        As throughout scikit-learn.
    """

    __module__ = "gsvb"  # for pickles
    _family = "gaussian"

    a: float = 1e-3
    b: float = 1e-3
    noise_variance: float | None = None
    background: bool = False

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The share of the variance of y, less any offset, that is explained (R squared)."""
        y, predicted, weights, offset = self._to_score(X, y, sample_weight, offset)
        y = check_vector("y", y, len(predicted))
        return r2_score(y - offset, predicted - offset, sample_weight=weights)


class GSVBClassifier(ClassifierMixin, _Estimator):
    """Logistic regression for two classes, with a group spike-and-slab prior.

    It has the parameters of `GSVBRegressor`, but for ``a``, ``b`` and ``noise_variance``, and
    the same attributes, with ``coef_`` of shape (1, p) and ``intercept_`` of shape (1,).

    Attributes
    ----------
    classes_ : ndarray of shape (2,)
        The labels, sorted. The coefficients are log odds of the second.
    """

    __module__ = "gsvb"  # for pickles
    _family = "binomial"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        """Fit the model to any two labels. The other arguments are those of `gsvb.fit`."""
        super().fit(X, y, sample_weight, offset)
        self.coef_, self.intercept_ = self.coef_[None, :], np.array([self.intercept_])
        return self

    def predict_proba(self, X: Any, offset: Any = None) -> FloatArray:
        """The posterior predictive probabilities, with a column for each of ``classes_``."""
        second = super().predict(X, offset)
        return np.column_stack([1 - second, second])

    def predict(self, X: Any, offset: Any = None) -> np.ndarray:
        """The more probable label for each row; NaN if ``missing="drop"`` leaves it out."""
        second = super().predict(X, offset)
        labels, blank = self.classes_[(second > 0.5).astype(int)], np.isnan(second)
        return pd.Series(labels).mask(blank).to_numpy() if blank.any() else labels

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The share of the rows that are classified correctly."""
        y, predicted, weights, _ = self._to_score(X, y, sample_weight, offset)
        return float(np.average(predicted == y, weights=weights))

    def _training_rows(self, X: Any, y: Any, weights: Any, offset: Any) -> tuple[Any, ...]:
        codes, classes = pd.factorize(y, sort=True)
        if len(classes) == 1:
            raise ValueError(f"y holds one class, {listed(classes.tolist())}, but two are needed.")
        if len(classes) > 2:
            check_classification_targets(y)
            raise ValueError(
                f"Only binary classification is supported. y holds {listed(classes.tolist())}."
            )
        self.classes_ = classes
        return X, codes, weights, offset

    def _named_classes(self) -> Classes | None:
        first, second = map(plain_level, self.classes_)
        return None if (first, second) == (0, 1) else (first, second)


class _CountRegressor(RegressorMixin, _Estimator):
    """What the two families of counts share."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The share of the Poisson deviance that is explained (D squared).

        The null model has one rate for all the rows, and the same offset.
        """
        y, predicted, weights, offset = self._to_score(X, y, sample_weight, offset)
        y, exposure = check_vector("y", y, len(predicted)), softmax(offset)
        rate = np.average(y, weights=weights) / np.average(exposure, weights=weights)
        model, null = (
            mean_poisson_deviance(y, mean, sample_weight=weights)
            for mean in (predicted, rate * exposure)
        )
        return float(1 - np.divide(model, null))

    def _training_rows(self, X: Any, y: Any, weights: Any, offset: Any) -> tuple[Any, ...]:
        """Share a fractional response's weight between the counts on either side of it.

        At a given dispersion the log-likelihood is linear in y, up to a constant, so the
        coefficients' posterior is unchanged.
        """
        n = X.shape[0]
        y = check_vector("y", y, n)
        check_rows("y", y, y >= 0, "non-negative")
        fraction, count = np.modf(y)
        split = np.flatnonzero(fraction)
        if not len(split):
            return X, y, weights, offset
        rows = np.concatenate([np.arange(n), split])
        shares = np.concatenate([1 - fraction, fraction[split]])
        if weights is not None:
            shares *= weights[rows]
        if offset is not None:
            offset = offset[rows]
        return X[rows], np.concatenate([count, count[split] + 1]), shares, offset


class GSVBPoissonRegressor(_CountRegressor):
    """Poisson regression with a log link and a group spike-and-slab prior.

    It has the parameters of `GSVBRegressor`, but for ``a``, ``b`` and ``noise_variance``, and
    the same attributes. As in scikit-learn's ``PoissonRegressor``, y need not be whole: it may
    be a count divided by an exposure, with that exposure as its ``sample_weight``.
    """

    __module__ = "gsvb"  # for pickles
    _family = "poisson"


class GSVBNegativeBinomialRegressor(_CountRegressor):
    """Regression for overdispersed counts, with a log link and a group spike-and-slab prior.

    It has the parameters and attributes of `GSVBPoissonRegressor`, and the same score, so that
    the two can be compared. Give an exposure as an offset: a weight repeats its row.

    Attributes
    ----------
    dispersion_ : float
        The learned alpha in ``Var y = mu + alpha mu^2``.
    """

    __module__ = "gsvb"  # for pickles
    _family = "negative_binomial"

    @property
    def dispersion_(self) -> float | None:
        return self.posterior_.dispersion
