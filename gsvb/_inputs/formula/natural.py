"""Natural cubic splines, with the knots and the columns of R's ``splines::ns``."""

from typing import Any

import numpy as np

from gsvb._numerics.types import FloatArray


def natural_spline(
    values: FloatArray,
    df: int | None = None,
    knots: Any = None,
    intercept: bool = False,
    boundary_knots: Any = None,
    *,
    _state: dict[str, Any],
) -> FloatArray:
    """The cubic B-splines, combined to have no curvature at the outer knots and none beyond."""
    from scipy.interpolate import BSpline

    if not _state:
        _state["knots"] = _place_knots(values, df, knots, bool(intercept), boundary_knots)
    low, *inner, high = _state["knots"]
    padded = [low] * 4 + inner + [high] * 4
    kept = np.eye(len(inner) + 4)[:, 0 if intercept else 1 :]
    curvatures = BSpline(padded, kept, 3)([low, high], nu=2)
    spline = BSpline(padded, kept @ np.linalg.qr(curvatures.T, mode="complete")[0][:, 2:], 3)
    inside = np.clip(values, low, high)
    basis, beyond = spline(inside), values != inside
    basis[beyond] += (values - inside)[beyond, None] * spline(inside[beyond], nu=1)
    return basis


def _place_knots(
    values: FloatArray, df: int | None, knots: Any, intercept: bool, boundary: Any
) -> list[float]:
    """The outer knots, with the inner ones between them: as given, or else at quantiles."""
    if not np.isfinite(values).all():
        raise ValueError("its argument is not finite in every row")
    if boundary is not None and np.shape(boundary) != (2,):
        raise ValueError("the boundary knots must be two numbers")
    low, high = (values.min(), values.max()) if boundary is None else sorted(boundary)
    if knots is not None and df is not None:
        raise ValueError("it takes df or knots, not both")
    if knots is None:
        spans = 1 if df is None else df - intercept
        if spans < 1:
            raise ValueError(f"df must be at least {1 + intercept}")
        inside = values[(low <= values) & (values <= high)]
        knots = np.quantile(inside, np.arange(1, spans) / spans)
    knots = np.ravel(knots)
    if low == high or not all(low < knot < high for knot in knots):
        raise ValueError(
            f"its knots must lie strictly between {low:.4g} and {high:.4g}. Where many values are "
            "tied, lower df or give the knots"
        )
    return [float(knot) for knot in (low, *sorted(knots), high)]
