"""scikit-learn estimators, each a thin layer over `gsvb.fit`."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.metrics import d2_tweedie_score, r2_score
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from gsvb._fit import fit
from gsvb._inputs.checks import check_rows, check_vector
from gsvb._inputs.groups import parse_groups
from gsvb._inputs.wording import listed
from gsvb._model.prior import Prior
from gsvb._numerics.types import FloatArray, Seed

_SPARSE = ["csr", "csc"]


@dataclass(eq=False, repr=False)
class _Estimator(BaseEstimator):
    """What the three families share."""

    _family: ClassVar[str]

    groups: Any = None
    _: KW_ONLY
    lam: Any = "auto"
    a0: float = 1.0
    b0: float | None = None
    covariance: str = "block"
    fit_intercept: bool = True
    standardize: bool | str = True
    always_in: Any = ()
    init: Any = "search"
    order: str = "magnitude"
    tol: float = 1e-3
    max_iter: int = 1000
    random_state: Seed = None

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> Self:
        """Fit the model. The arguments are those of `gsvb.fit`, but X must be numeric."""
        names = list(X.columns) if hasattr(X, "columns") else None
        X, y = validate_data(self, X, y, accept_sparse=_SPARSE)
        labels = (names or 1) if self.groups is None else self.groups
        grouping = parse_groups(labels, X.shape[1], names)
        # As throughout scikit-learn, rows are matched by position and any index is dropped.
        if sample_weight is not None:
            sample_weight = check_vector("sample_weight", sample_weight, len(y))
        if offset is not None:
            offset = check_vector("offset", offset, len(y))
        X, y, sample_weight, offset = self._training_rows(X, y, sample_weight, offset)
        if names and not sparse.issparse(X):
            X = pd.DataFrame(X, columns=names, copy=False)

        options = self.get_params(deep=False)
        prior = {name: options.pop(name) for name in vars(Prior()) if name in options}
        options["groups"] = [grouping.names[k] for k in grouping.codes]
        options["intercept"] = options.pop("fit_intercept")
        options |= {"sample_weight": sample_weight, "offset": offset}
        self.posterior_ = fit(X, y, family=self._family, prior=Prior(**prior), **options)

        self.coef_: Any = self.posterior_.mean.copy()
        self.intercept_: Any = self.posterior_.intercept
        self.feature_importances_ = self.posterior_.inclusion[grouping.codes]
        self.support_ = self.feature_importances_ > 0.5
        self.n_iter_ = self.posterior_.n_iter
        self._had_offset = offset is not None
        return self

    def predict(self, X: Any, offset: Any = None) -> np.ndarray:
        """The posterior predictive mean of each row. The offset is zero unless it is given."""
        check_is_fitted(self)
        X = validate_data(self, X, accept_sparse=_SPARSE, reset=False)
        return self.posterior_.predict(X, offset)

    def _training_rows(self, X: Any, y: Any, weights: Any, offset: Any) -> tuple[Any, ...]:
        """The data in the form that the family takes."""
        return X, y, weights, offset

    def _predict_to_score(self, X: Any, offset: Any) -> np.ndarray:
        check_is_fitted(self)
        if self._had_offset and offset is None:
            raise ValueError(
                "The model was fitted with an offset, so score needs one too. In cross-validation, "
                "enable metadata routing and call set_fit_request(offset=True) and "
                "set_score_request(offset=True)."
            )
        return self.predict(X, offset)


@dataclass(eq=False, repr=False, kw_only=True)
class GSVBRegressor(RegressorMixin, _Estimator):
    """Linear regression with a group spike-and-slab prior.

    Parameters
    ----------
    groups : sequence, mapping or int, optional
        As for `gsvb.fit`. By default each column is its own group, labelled by its name.
    lam, a0, b0, a, b
        The hyperparameters of `gsvb.Prior`.
    fit_intercept : bool
        The ``intercept`` of `gsvb.fit`.
    noise_variance, covariance, standardize, always_in, init, order, tol, max_iter, random_state
        As for `gsvb.fit`.

    Attributes
    ----------
    posterior_ : Posterior
        The whole fit, with its credible sets and predictive intervals.
    coef_ : ndarray of shape (p,)
        The posterior mean. It is small, but not zero, in the groups that are not selected.
    intercept_ : float
    feature_importances_ : ndarray of shape (p,)
        The inclusion probability of each column's group.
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

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The share of the variance that the predictions explain (R squared)."""
        return r2_score(y, self._predict_to_score(X, offset), sample_weight=sample_weight)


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
        """The more probable label for each row."""
        second = super().predict(X, offset) > 0.5
        return self.classes_[second.astype(int)]

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The share of the rows that are classified correctly."""
        predicted = self._predict_to_score(X, offset)
        if np.size(y) != len(predicted):
            raise ValueError(f"y has {np.size(y)} values, but X has {len(predicted)} rows.")
        return float(np.average(predicted == np.ravel(y), weights=sample_weight))

    def _training_rows(self, X: Any, y: Any, weights: Any, offset: Any) -> tuple[Any, ...]:
        codes, classes = pd.factorize(y, sort=True)
        if (codes < 0).any():
            raise ValueError(f"y has a missing label at row {np.argmin(codes)}.")
        if len(classes) == 1:
            raise ValueError(f"y holds one class, {listed(classes.tolist())}, but two are needed.")
        if len(classes) > 2:
            check_classification_targets(y)
            raise ValueError(
                f"Only binary classification is supported. y holds {listed(classes.tolist())}."
            )
        self.classes_ = classes
        return X, codes, weights, offset


class GSVBPoissonRegressor(RegressorMixin, _Estimator):
    """Poisson regression with a log link and a group spike-and-slab prior.

    It has the parameters of `GSVBRegressor`, but for ``a``, ``b`` and ``noise_variance``, and
    the same attributes. As in scikit-learn's ``PoissonRegressor``, y need not be whole: it may
    be a count divided by an exposure, with that exposure as its ``sample_weight``.
    """

    __module__ = "gsvb"  # for pickles
    _family = "poisson"

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def score(self, X: Any, y: Any, sample_weight: Any = None, offset: Any = None) -> float:
        """The share of the Poisson deviance about the mean of y that is explained (D squared)."""
        predicted = self._predict_to_score(X, offset)
        return d2_tweedie_score(y, predicted, sample_weight=sample_weight, power=1)

    def _training_rows(self, X: Any, y: Any, weights: Any, offset: Any) -> tuple[Any, ...]:
        """Share a fractional response's weight between the counts on either side of it.

        The log-likelihood is linear in y, up to a constant, so the posterior is unchanged.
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
