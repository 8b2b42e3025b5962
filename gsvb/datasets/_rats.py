"""Gene expression in the eyes of laboratory rats."""

import numpy as np
import rdata

from gsvb._numerics.types import FloatArray
from gsvb.datasets._dataset import SplineDataset
from gsvb.datasets._files import Source, fetch

SOURCE = Source(
    "https://raw.githubusercontent.com/cran/RaSEn/eba0e58f31cd5a451880db9f714d9c9d797dc9d6"
    "/data/rat.rda",
    "175827591a44c3570d9020712edc931670aed2678a90f5bca32268336755931a",
)
PROBES = 5000
_KNOT_QUANTILES = (0, 1 / 3, 2 / 3, 1)


def load_rats() -> SplineDataset:
    """Load the expression of TRIM32 in 120 rats, with 5,000 probes as splines of three columns.

    The data are those of Scheetz et al. (2006), as distributed in the R package RaSEn: 18,975
    probes, on the log scale. As in the paper, the 5,000 most variable are kept and each becomes
    a natural cubic spline with knots at its extremes and tertiles.

    Returns
    -------
    SplineDataset
        The file does not name its probes, so `groups` holds "probe1" for its first column, and
        so on.
    """
    expression, y = read_expression()
    return additive_model(expression, y, expression.var(axis=0), PROBES)


def read_expression() -> tuple[FloatArray, FloatArray]:
    """The expression of every probe, and that of TRIM32."""
    tables = rdata.read_rda(fetch(SOURCE))["rat"]
    return np.array(tables["x"], np.float64), np.array(tables["y"], np.float64)


def additive_model(
    expression: FloatArray, y: FloatArray, variation: FloatArray, count: int
) -> SplineDataset:
    """Splines of the `count` probes with the largest `variation`."""
    kept = np.sort(np.argsort(-variation, kind="stable")[:count])
    probes = expression[:, kept].T
    knots = np.quantile(probes, _KNOT_QUANTILES, axis=1).T
    groups = np.repeat([f"probe{column + 1}" for column in kept], knots.shape[1] - 1)
    return SplineDataset(np.hstack(list(spline_basis(probes, knots))), y, groups, knots)


def spline_basis(x: FloatArray, knots: FloatArray) -> FloatArray:
    """Evaluate the natural cubic splines that are 1 at one knot and 0 at the others.

    Each row of `x` goes with a row of `knots`. The first knot's spline is left to the intercept,
    so the result has shape (predictors, points, knots - 1).
    """
    return (_power_basis(x, knots) @ np.linalg.inv(_power_basis(knots, knots)))[..., 1:]


def _power_basis(x: FloatArray, knots: FloatArray) -> FloatArray:
    """Truncated cubes, combined so that they are linear beyond the outer knots."""
    x, knots = x[:, :, None], knots[:, None, :]
    cubes = np.maximum(x - knots, 0) ** 3
    divided = (cubes[..., :-1] - cubes[..., -1:]) / (knots[..., -1:] - knots[..., :-1])
    curved = divided[..., :-1] - divided[..., -1:]
    return np.concatenate([np.ones_like(x), x - knots[..., :1], curved], axis=2)
