"""The background's part in a posterior: what it adds to the groups' coefficients."""

from base64 import b64decode
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from gsvb._model.problem import Problem
from gsvb._numerics.types import FloatArray, IntArray

_AT_ONCE = 1 << 22  # entries


@dataclass(frozen=True, eq=False)
class Background:
    """Given the groups' beta and the noise variance, the total effect is normal.

    In fitted units its mean is ``beta + G' (g - G beta)`` and its covariance is
    ``c tau^2 (I - G'G)``. The rows of G are orthogonal. The methods work in the user's units.
    """

    columns: FloatArray  # G'
    response: FloatArray  # g
    to_user: Any  # sparse, as in `Standardization`
    to_fitted: Any
    ratio: float  # c, over the square of the response's scale

    @classmethod
    def of(cls, problem: Problem) -> "Background | None":
        """None if its variance is zero."""
        if not (problem.rotation and problem.ratio):
            return None
        units, shrunk = problem.standardization, problem.rotation.shrunk(problem.ratio)
        return cls(*shrunk, units.to_user, units.to_fitted, problem.ratio / units.response_scale**2)

    @classmethod
    def from_record(cls, record: dict[str, Any], n_columns: int) -> "Background":
        """Undo `record`, and check that the parts fit together."""
        response, ratio = np.array(record["response"], np.float64), float(record["ratio"])
        columns = record["columns"]
        if isinstance(columns, str):  # in version 2
            columns = np.frombuffer(b64decode(columns, validate=True), "<f8")
        columns = np.asarray(columns, np.float64).reshape(-1, len(response))
        shape = n_columns, len(columns)
        to_user, to_fitted = (
            sparse.csr_array((np.array(values, np.float64), places), shape=size)
            for (*places, values), size in [
                (record["to_user"], shape),
                (record["to_fitted"], shape[::-1]),
            ]
        )
        parts = columns, response, to_user.data, to_fitted.data, ratio
        if not (all(np.isfinite(part).all() for part in parts) and ratio > 0):
            raise ValueError("background holds a value that is out of range")
        return cls(columns, response, to_user, to_fitted, ratio)

    def record(self) -> dict[str, Any]:
        """Plain values and arrays."""
        maps = {"to_user": self.to_user.tocoo(), "to_fitted": self.to_fitted.tocoo()}
        return {
            "columns": self.columns,
            "response": self.response,
            "ratio": self.ratio,
            **{name: [each.row, each.col, each.data] for name, each in maps.items()},
        }

    @cached_property
    def at_zero(self) -> FloatArray:
        """The mean of the total effect where beta is zero."""
        return self.to_user @ (self.columns @ self.response)

    def mean(self, beta: FloatArray) -> FloatArray:
        """The total effect's mean given beta, or given each row of it."""
        taken = (beta @ self.to_fitted.T) @ self.columns @ self.columns.T
        return beta + self.at_zero - taken @ self.to_user.T

    def block(self, columns: IntArray) -> tuple[FloatArray, FloatArray]:
        """Some columns' rows of G', and their effects' covariance given beta, at unit noise."""
        to_user = self.to_user[columns]
        rows = to_user @ self.columns
        return rows, self.ratio * ((to_user @ to_user.T).toarray() - rows @ rows.T)

    def draw(self, betas: Any, noises: FloatArray, rng: np.random.Generator) -> FloatArray:
        """A total effect for each row of `betas`, with its noise variance."""
        kept = np.einsum("ji,ji->i", self.columns, self.columns)
        shrink = 1 / (1 + np.sqrt(np.maximum(1 - kept, 0)))  # I - G' diag(shrink) G is a root
        draws = np.empty(betas.shape)
        for part, beta in _batches(betas):
            normal = rng.standard_normal((len(beta), len(self.columns)))
            normal -= (normal @ self.columns * shrink) @ self.columns.T
            spread = np.sqrt(self.ratio * noises[part, None])
            draws[part] = self.mean(beta) + spread * normal @ self.to_user.T
        return draws

    def rows(self, X: Any, centre: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """As `CoefficientMap.rows`."""
        effective, (shift, variance) = np.empty(X.shape), np.empty((2, X.shape[0]))
        for part, rows in _batches(X):
            fitted = (rows - centre) @ self.to_user
            left = fitted - fitted @ self.columns @ self.columns.T
            effective[part] = left @ self.to_fitted + centre
            shift[part] = (rows - centre) @ self.at_zero
            variance[part] = self.ratio * np.maximum(np.sum(fitted * left, axis=1), 0)
        return effective, shift, variance


def _batches(matrix: Any) -> Iterator[tuple[slice, FloatArray]]:
    matrix = matrix.tocsr() if sparse.issparse(matrix) else matrix
    for first in range(0, matrix.shape[0], step := max(_AT_ONCE // matrix.shape[1], 1)):
        rows = matrix[first : first + step]
        yield slice(first, first + step), rows.toarray() if sparse.issparse(rows) else rows
