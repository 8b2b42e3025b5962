"""Hard problems, as a Hypothesis strategy.

Hypothesis follows a draw that has many like parts with several near copies of it, and a short
search would then see few distinct problems. So most of a problem is one string of bytes, each of
which picks from a list. Lists begin with their simplest entries, so a failure shrinks to round
numbers. They stop where a correct formula, plainly coded, would overflow.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from gsvb import Prior
from gsvb._inputs.checks import check_choice, check_count
from gsvb._numerics.types import FloatArray
from theory_checks.elbo._model import Likelihood, Model
from theory_checks.elbo._problem import Approximation, Problem

LEAST_VARIANCE = 1e-14  # the determinant of a group of 20 is then still a float
_MOST_GROUPS, _BYTES = 5, 51
_NEAR_ONE = [1.0, 2.0, 0.5, 3.0, 0.3]
_SMALL = [0.03, 0.008, 2e-3, 8e-4, 8e-5, 8e-6, 8e-7, 8e-9, 1e-12, 1e-15]
_INCLUSIONS = [
    [1.0, 0.5, 0.0],
    [0.5, 0.2, 0.8, 0.3, 0.7, 0.1, 0.9, 0.4, 0.6],
    [*_SMALL, 1e-300],
    [1 - small for small in _SMALL],
]
_COLUMNS = ["plain", "plain", "correlated", "repeated", "shared", "a zero", "zero", "badly scaled"]


def load_hypothesis() -> Any:
    try:
        import hypothesis.strategies
    except ImportError:
        raise ImportError(
            "Property tests of the ELBO need Hypothesis. Install it with `pip install hypothesis`, "
            "or install gsvb with its extra, gsvb[elbo]."
        ) from None
    return hypothesis


def problems(
    *,
    family: str | Likelihood = "gaussian",
    noise_variance: float | None = 1.0,
    covariance: str = "block",
    max_size: int = 20,
    mild: bool = False,
) -> Any:
    """A Hypothesis strategy for a `Problem` that is hard on an objective.

    It has 1 to 30 rows, and 1 to 5 groups whose columns lie together and in order. Columns may be
    correlated, repeated, zero or badly scaled. Responses may be separated, huge or far from the
    fit. Inclusion probabilities reach 0 and 1, covariances have condition numbers up to 1e8,
    `lam` runs from 1e-4 to 1e4, and `b0` from 1e-4 to 1e8.

    Parameters
    ----------
    family, noise_variance, covariance
        As in `check_elbo`.
    max_size : int
        The most columns in a group.
    mild : bool
        Keep each scale within a factor of about 10 of one, for an update that is plainly coded.
    """
    model, st = Model.of(family, noise_variance), load_hypothesis().strategies
    check_choice("covariance", covariance, ["block", "diagonal"])
    sizes = range(1, check_count("max_size", max_size) + 1)
    # The last two decide what a bound loses, and are drawn apart so that a search can steer them.
    return st.builds(
        partial(_problem, model, covariance == "diagonal", sizes, mild),
        st.binary(min_size=_BYTES, max_size=_BYTES),
        st.integers(-1, 1) if mild else st.integers(-4, 4),
        st.sampled_from([1.0, 0.7, 0.3, 0.1, 0.01]),
    )


class _Choices:
    """Turns bytes into choices, one at a time."""

    def __init__(self, source: bytes, mild: bool) -> None:
        self.source, self.mild = iter(source), mild

    def pick(self, *lists: Sequence[Any]) -> Any:
        """An entry of one of some lists, which are equally likely."""
        which, place = divmod(next(self.source) * len(lists), 256)
        return lists[which][place * len(lists[which]) // 256]

    def up_to(self, usual: list[Any], extreme: list[Any]) -> Any:
        return self.pick(usual if self.mild else usual + extreme)

    def scale(self, least: int, most: int) -> float:
        powers = range(-1, 2) if self.mild else range(least, most + 1)
        return self.pick(_NEAR_ONE, [10.0**power for power in sorted(powers, key=abs)])


def _problem(
    model: Model,
    diagonal: bool,
    sizes: range,
    mild: bool,
    source: bytes,
    lam_power: int,
    width: float,
) -> Problem:
    choose = _Choices(source, mild)
    n, seed = choose.pick([1, 2, 3, 5, 8, 12, 30]), choose.pick(range(256))
    lam = float(f"{choose.pick(_NEAR_ONE)}e{lam_power}")
    hyperparameters = [lam, choose.pick(_NEAR_ONE), choose.scale(-4, 8)]
    nuisances = {"dispersion": choose.scale(-3, 1)} if model.has_dispersion else {}
    if model.learns_noise:
        hyperparameters += [choose.scale(-3, 2), choose.scale(-3, 2)]
        nuisances["noise_shape"] = choose.pick([2.0, 1.0, 0.5, 7.0, 300.0])
        nuisances["noise_scale"] = choose.scale(-2, 3)
    agreement, shift = choose.pick([1, 0, -1]), choose.up_to([0, 0, 0, 3, -3], [8, 16])

    drawn: list[tuple[FloatArray, float, FloatArray, FloatArray]] = []
    for k in range(_MOST_GROUPS):
        present = choose.pick([False, True])
        size = choose.pick(sizes[:3], sizes[:6], sizes, sizes[-1:])
        rng = np.random.default_rng([seed, k])
        X, kind = _columns(choose, n, size, rng)
        if kind == "shared" and drawn:
            X[:, 0] = drawn[-1][0][:, -1]
        group = X, choose.pick(*_INCLUSIONS), *_slab(choose, X, width, diagonal, rng)
        if present or (k == _MOST_GROUPS - 1 and not drawn):
            drawn.append(group)
    blocks, inclusion, means, covariances = zip(*drawn, strict=True)
    q = Approximation(np.array(inclusion), np.concatenate(means), list(covariances), **nuisances)
    X, groups = np.hstack(blocks), np.arange(len(means)).repeat([len(mean) for mean in means])
    eta = np.clip(agreement * X @ q.mean + shift, -20, 20)
    y = np.asarray(model.likelihood(q).draw(eta, np.random.default_rng(seed)), dtype=np.float64)
    return Problem(X, y, groups, Prior(*hyperparameters), q)


def _columns(
    choose: _Choices, n: int, size: int, rng: np.random.Generator
) -> tuple[FloatArray, str]:
    X = rng.standard_normal((n, size))
    X *= choose.scale(-3, 3) / X.flat[np.abs(X).argmax()]
    match kind := choose.pick(_COLUMNS):
        case "correlated":
            X = X[:, :1] + X / 10
        case "repeated":
            X[:, 1::2] = X[:, :1]
        case "a zero":
            X[:, -1] = 0
        case "zero":
            X[:] = 0
        case "badly scaled":
            X *= 10.0 ** rng.choice(range(-1, 2) if choose.mild else range(-3, 4), size)
    return _rounded(X), kind


def _slab(
    choose: _Choices, X: FloatArray, width: float, diagonal: bool, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """A mean and a covariance, scaled by what they add to a predictor and to its deviation."""
    effect = choose.up_to([1.0, 0.0, 0.5, 0.1, 0.01, 3.0], [10.0, 50.0])
    deviation = width * choose.pick([1.0, 0.5, 0.1, 1.5])
    condition, size = choose.up_to([1.0, 4.0, 10.0], [1e2, 1e4, 1e8]), X.shape[1]

    lengths = np.abs(X).max(axis=0)
    mean = rng.standard_normal(size) / np.where(lengths > 0, lengths, 1)
    reach = max(np.abs(X @ mean).max(), np.abs(mean * lengths).max()) or 1
    mean = _rounded(effect * mean / reach)
    widest = deviation**2 / (np.sum(X**2, axis=1).max() or 1)
    variances = widest * condition ** -rng.permutation(np.linspace(0, 1, size))
    variances = _rounded(np.clip(variances, LEAST_VARIANCE, 1e10))
    if diagonal or condition == 1:
        return mean, np.diag(variances)
    axes = np.linalg.qr(rng.standard_normal((size, size)))[0]
    return mean, symmetric(axes * variances @ axes.T)


def symmetric(matrix: FloatArray) -> FloatArray:
    return (matrix + matrix.T) / 2


def _rounded(values: FloatArray) -> FloatArray:
    """To two significant digits."""
    return np.array([float(f"{value:.1e}") for value in values.flat]).reshape(values.shape)
