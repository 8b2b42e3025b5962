"""The intercept and a few groups' columns, for steps that move them together."""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from gsvb._model.problem import Problem
from gsvb._model.slab import SlabLaws, touching_precision
from gsvb._numerics.design import Design, columns_of, correlate, make_design, stored_columns
from gsvb._numerics.types import FloatArray, IntArray


class Columns:
    """The matrix [1, X_k for k in groups], centred, and sparse if the design is.

    With no intercept the first column is zero and has a standard normal prior, which keeps its
    coefficient at zero without a special case.
    """

    def __init__(self, problem: Problem, groups: IntArray) -> None:
        design = problem.design
        self.problem, self.groups = problem, groups
        self.indices = columns_of(design.starts, groups)
        ones = np.full((1, design.n_rows), float(problem.has_intercept))
        parts = [ones, stored_columns(design, self.indices)]
        self._rows = (
            sparse.vstack([sparse.csr_array(ones), parts[1]], format="csr")
            if design.is_sparse
            else np.concatenate(parts)
        )
        self._centre = np.concatenate([[0.0], design.centre[self.indices]])
        self.prior_mean = np.zeros(len(self._centre))
        self.prior_mean[0] = problem.intercept_prior_mean

    @cached_property
    def spans(self) -> list[slice]:
        """Where each group lies among the columns."""
        ends = np.cumsum([1, *self.problem.sizes[self.groups]]).tolist()
        return [slice(first, last) for first, last in pairwise(ends)]

    def design(self) -> Design:
        """These columns as a design of their own, in which the intercept is group 0."""
        starts = np.cumsum([0, 1, *self.problem.sizes[self.groups]])
        return make_design(self._rows, starts, self._centre)

    def prior_precision(self, laws: SlabLaws, moments: FloatArray) -> FloatArray:
        """The precisions of the Gaussian that touches the prior at these moments."""
        return self.ridge(touching_precision(laws, self.groups, moments))

    def ridge(self, precisions: FloatArray) -> FloatArray:
        """Each column's prior precision, given each group's."""
        slabs = np.repeat(precisions, self.problem.sizes[self.groups])
        return np.concatenate([[1 / (self.problem.intercept_prior_variance or 1.0)], slabs])

    def group_sums(self, values: FloatArray) -> FloatArray:
        """Sum a value for each column over each group, leaving out the intercept's."""
        sizes = self.problem.sizes[self.groups]
        return np.add.reduceat(values[1:], np.cumsum(sizes) - sizes)

    def multiply(self, coefficients: FloatArray) -> FloatArray:
        """X beta, for one beta or for each row of a matrix."""
        return coefficients @ self._rows - (coefficients @ self._centre)[..., None]

    def correlate(self, vector: FloatArray) -> FloatArray:
        """X' v, likewise."""
        return (self._rows @ vector.T).T - self._centre * vector.sum(axis=-1, keepdims=True)

    def gram(self, weights: FloatArray) -> FloatArray:
        scaled = self._rows * np.sqrt(weights)
        if not sparse.issparse(scaled):
            return scaled @ scaled.T
        cross = np.outer(self._rows @ weights - self._centre * weights.sum() / 2, self._centre)
        return (scaled @ scaled.T).toarray() - cross - cross.T

    def products(
        self, others: IntArray, weights: FloatArray, vector: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """For some columns Z of the design: Z' diag(weights) [1, X_S], and Z' vector."""
        design, scaled = self.problem.design, self._rows * weights
        if design.is_sparse:
            shift = np.outer(correlate(design, weights, others), self._centre)
            return correlate(design, sparse.csr_array(scaled), others) - shift, correlate(
                design, vector, others
            )
        both = correlate(design, np.vstack([scaled, vector]), others)
        return both[:, :-1].copy(), both[:, -1].copy()

    def row_variances(self, covariance: FloatArray) -> FloatArray:
        """x_i' covariance x_i for each row."""
        variances = (self._rows * (covariance @ self._rows)).sum(axis=0)
        if sparse.issparse(self._rows):
            pull = covariance @ self._centre
            variances += pull @ self._centre - 2 * (pull @ self._rows)
        return np.maximum(variances, 0)
