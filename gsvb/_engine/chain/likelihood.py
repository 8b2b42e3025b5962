"""The true likelihood, which corrects what its expansion proposes.

Where the expansion is exact, a kernel is given None for the `Rows`. Numba compiles no branch that
an argument of None rules out, so a Gaussian fit does not wait for the other families' code.
"""

from typing import NamedTuple

from gsvb._engine.chain.swept import Pool
from gsvb._model.families import total_log_likelihood
from gsvb._numerics.compile import kernel_part
from gsvb._numerics.types import FloatArray


class Rows(NamedTuple):
    """The data, and the expansion of their log-likelihood about the predictor `centre`."""

    family: int  # its `number_of`
    y: FloatArray
    weights: FloatArray
    offset: FloatArray  # with the intercept's prior mean
    centre: FloatArray
    slope: FloatArray
    curvature: FloatArray
    dispersion: FloatArray  # an array of one, which the chain updates
    dispersion_scale: float  # zero if there is no dispersion to learn
    fit: FloatArray  # space for X beta
    predictor: FloatArray  # and for that with the offset


@kernel_part
def multiply(pool: Pool, coefficients: FloatArray, out: FloatArray) -> None:
    """Write X beta."""
    values, pointers, rows, centre = pool.design[:4]
    constant = 0.0
    for j in range(len(centre)):
        constant -= coefficients[j] * centre[j]
    for i in range(len(out)):
        out[i] = constant
    for j in range(len(centre)):
        coefficient, column = coefficients[j], values[pointers[j] : pointers[j + 1]]
        if coefficient != 0.0 and pool.design.is_sparse:
            for entry in range(len(column)):
                out[rows[pointers[j] + entry]] += coefficient * column[entry]
        elif coefficient != 0.0:
            for i in range(len(column)):
                out[i] += coefficient * column[i]


@kernel_part
def excess(rows: Rows, fit: FloatArray) -> float:
    """The log-likelihood of X beta less its expansion, but for a constant."""
    predictor, total = rows.predictor, 0.0
    for i in range(len(fit)):
        predictor[i] = rows.offset[i] + fit[i]
        change = predictor[i] - rows.centre[i]
        total -= change * (rows.slope[i] - rows.curvature[i] * change / 2.0)
    dispersion = rows.dispersion[0]
    return total + total_log_likelihood(rows.family, rows.y, rows.weights, predictor, dispersion)


@kernel_part
def excess_at(pool: Pool, rows: Rows | None, coefficients: FloatArray) -> float:
    if rows is None:
        return 0.0
    multiply(pool, coefficients, rows.fit)
    return excess(rows, rows.fit)


@kernel_part
def log_likelihood_at(pool: Pool, rows: Rows, coefficients: FloatArray) -> float:
    """The true one, but for a constant."""
    multiply(pool, coefficients, rows.predictor)
    for i in range(len(rows.y)):
        rows.predictor[i] += rows.offset[i]
    dispersion = rows.dispersion[0]
    return total_log_likelihood(rows.family, rows.y, rows.weights, rows.predictor, dispersion)
