"""What the loaders return."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gsvb._numerics.types import FloatArray


@dataclass(frozen=True, eq=False, repr=False)
class Dataset:
    """A grouped regression problem.

    Attributes
    ----------
    X : ndarray of shape (n, p)
        The design, neither centred nor scaled, with no column for the intercept.
    y : ndarray of shape (n,)
        The response.
    groups : ndarray of shape (p,)
        The name of each column's group.
    """

    X: FloatArray
    y: FloatArray
    groups: NDArray[np.str_]

    def __repr__(self) -> str:
        n, p = self.X.shape
        return f"<{type(self).__name__}: {n} rows, {p} columns in {len(set(self.groups))} groups>"


@dataclass(frozen=True, eq=False, repr=False)
class SplitDataset(Dataset):
    """A `Dataset` with rows held out for testing.

    Attributes
    ----------
    X_test, y_test : ndarray
        The held-out design and response.
    """

    X_test: FloatArray
    y_test: FloatArray


@dataclass(frozen=True, eq=False, repr=False)
class SplineDataset(Dataset):
    """A `Dataset` in which each group is a natural cubic spline of one predictor.

    Attributes
    ----------
    knots : ndarray of shape (M, 4)
        Each group's knots. Its curve is zero at the first, and its three coefficients are the
        curve's heights at the other three.
    """

    knots: FloatArray
