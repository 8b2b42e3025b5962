"""Frequency weights: a weight of 2 repeats its row, and one of 0 removes it."""

from typing import Any

import numpy as np
import pandas as pd

from gsvb._inputs.checks import check_rows, check_vector
from gsvb._inputs.missing import row_vectors
from gsvb._inputs.wording import warn
from gsvb._numerics.types import FloatArray

_OVERSTATED = 1.5  # a smaller factor on the evidence hardly changes which groups are selected
_FEWEST = 5  # rows of each class, for their equal weights to be no accident


def check_weights(sample_weight: Any, n: int) -> FloatArray:
    """Each row's weight; one if none are given."""
    if sample_weight is None:
        return np.ones(n)
    weights = check_vector("sample_weight", sample_weight, n)
    check_rows("sample_weight", weights, weights >= 0, "non-negative")
    if not weights.any():
        raise ValueError("sample_weight is zero in every row; at least one must be positive.")
    if weights.sum() < 1 + 1e-9 and np.count_nonzero(weights) > 1:
        warn(
            f"sample_weight sums to {weights.sum():.3g}, so the data count for no more than one "
            "row. Weights are frequencies; rescale relative ones to sum to the number of rows."
        )
    return weights


def warn_of_other_weights(weights: FloatArray, classes: FloatArray | None) -> None:
    """If they are fractions, or depend on the class alone, they count rows that were never seen.

    The noise then looks like evidence, by the factor ``sum w^2 / sum w``.
    """
    kind, factor = "holds fractions", float(weights @ (weights / weights.sum()))
    sides = [] if classes is None else [weights[classes == side] for side in (0, 1)]
    if sides and all(len(own) >= _FEWEST and np.ptp(own) == 0 for own in sides) and np.ptp(weights):
        kind = "depends only on the class"
    elif np.allclose(weights, weights.round(), rtol=1e-9, atol=0):
        return
    if factor > _OVERSTATED:
        warn(
            f"sample_weight {kind}, but weights are taken as frequencies. Class or survey weights "
            f"like these overstate the evidence about {factor:.2g} times, and groups may be "
            f"selected falsely. Leave them out, or divide them by {factor:.3g}."
        )


def without_idle_rows(frame: Any, vectors: dict[str, Any]) -> tuple[Any, dict[str, Any], Any]:
    """A frame and its vectors without the rows of weight zero; and those rows, or None.

    Levels, knots and scales are learnt from a frame's rows. An array has nothing of the kind.
    """
    given = vectors.get("sample_weight")
    if not isinstance(frame, pd.DataFrame) or given is None:
        return frame, vectors, None
    own = row_vectors(vectors, len(frame))
    weights: Any = frame.get(given) if isinstance(given, str) else own.get("sample_weight")
    is_idle = np.ndim(weights) == 1 and pd.Series(weights).isin([0]).to_numpy()
    if not np.any(is_idle) or np.all(is_idle):
        return frame, vectors, None
    kept = {name: vector[~is_idle] for name, vector in own.items()}
    return frame[~is_idle], vectors | kept, frame[is_idle]
