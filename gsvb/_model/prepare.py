"""From a `Specification` to a `Problem`."""

from dataclasses import replace

import numpy as np
from scipy.linalg import pinvh

from gsvb._inputs.codes import warn_of_missing_codes
from gsvb._inputs.latent import LatentGroups
from gsvb._inputs.training import Training, read_training
from gsvb._inputs.weights import warn_of_other_weights
from gsvb._model.background import check_background, with_background
from gsvb._model.families import FAMILIES
from gsvb._model.inclusion import EVEN
from gsvb._model.prior import DEFAULT_DF
from gsvb._model.problem import Problem
from gsvb._model.scales import shared_scales
from gsvb._model.specification import Specification
from gsvb._model.standardize import standardize_design
from gsvb._numerics.design import Design, columns_of, stored_columns
from gsvb._numerics.types import BoolArray, FloatArray, IntArray

_WIDE = 10.0  # in units of the link, or of a Gaussian response's standard deviation
_FIRST_SCALE = 0.5  # where a random intercept's deviation starts, in the same units
_HARMLESS_INFLATION = 25.0  # up to which the pull of a wide slab is 0.5 / sqrt(n) standard errors


def prepare(model: Specification, compact: bool = False) -> Problem:
    """Check a model's data, and standardise them.

    With `compact`, a large X of bytes or in single precision stays so.
    """
    prior, likelihood = model.prior, FAMILIES[model.family]
    intercept, standardize = bool(model.intercept), model.standardize
    noise_variance = None if model.noise_variance is None else float(model.noise_variance)
    data = read_training(
        model.X,
        model.y,
        model.groups,
        binary=likelihood.support == "classes",
        intercept=intercept,
        offset=model.offset,
        sample_weight=model.sample_weight,
        trials=model.trials,
        overlap=bool(model.overlap),
        missing=model.missing,
    )
    if model.background:  # before X is copied
        check_background(likelihood, data.matrix, data.weights)
    missing_code = data.completed.missing_code if data.completed else None
    random = _random_groups(model, data)
    forced = np.union1d(data.grouping.positions(model.always_in, "always_in"), random)
    latent = _latent(data, forced, model.bilevel)
    if data.trials is None:
        likelihood.check_response(data.y)
    y, offset, weights = (rows[data.weights > 0] for rows in (data.y, data.offset, data.weights))
    if data.trials is None and not model.preprocessing.has_exposures:
        warn_of_other_weights(weights, y if likelihood.support == "classes" else None)

    centred_intercept = likelihood.null_intercept(y, weights, offset) if intercept else 0.0
    spread = (
        _spread(y - offset, centred_intercept, weights, noise_variance)
        if likelihood.has_noise
        else 1.0
    )
    scale = spread if standardize else 1.0
    design, units, extent = standardize_design(
        latent.copies(data.matrix) if latent else data.matrix,
        data.grouping,
        data.weights,
        intercept=intercept,
        standardize=standardize,
        scales=shared_scales(standardize, data.grouping, data.encoding.recipe, data.source),
        response_scale=scale,
        compact=compact and not model.background,  # whose rotation overwrites X with doubles
        missing_code=missing_code and missing_code._replace(means=missing_code.means[data.source]),
    )
    extent = extent[:, np.unique(data.source, return_index=True)[1]]
    warn_of_missing_codes(data, extent)
    always = np.isin(units.fitted_groups, forced)
    optional = max(int(np.count_nonzero(~always)), 1)
    is_random = np.isin(units.fitted_groups, random)
    # The levels of a term share one scale, so the first gives the unit.
    scale_means = np.where(is_random, units.to_fitted.sum(axis=1)[units.starts[:-1]], 0) * spread
    rates = _wide_rates(design, always & ~is_random, weights) / (_WIDE * spread / scale)
    rates[is_random] = (
        np.sqrt(np.diff(units.starts)[is_random]) / scale_means[is_random] / _FIRST_SCALE
    )
    problem = Problem(
        family=likelihood.refitted(y, weights, offset + centred_intercept)[0],
        stored_design=design,
        y=y / scale,
        weights=weights,
        offset=offset / scale,
        always_in=always,
        prior=replace(
            prior,
            b0=prior.b0 if isinstance(prior.b0, float) else optional,
            df=prior.df or (DEFAULT_DF if prior.lam == "auto" else None),
        ),
        user_noise_variance=noise_variance,
        intercept_prior_mean=centred_intercept / scale,
        wide_spread=_WIDE * spread / scale,
        has_intercept=intercept,
        standardized=bool(standardize),
        standardization=units,
        encoding=model.preprocessing.added_to(replace(data.encoding, extent=extent)),
        wide_rates=rates,
        scale_means=scale_means,
        learns_b0=prior._learns_b0,
        trials=None if data.trials is None else data.trials[data.weights > 0],
        latent=latent,
        filled=data.columns_from((data.completed or model.preprocessing).filled),
        notes=model.preprocessing.notes + (data.completed.notes if data.completed else ()),
    )
    if model.background:
        return with_background(problem)
    if not (latent and latent.is_bilevel):
        return problem
    divided = problem.regrouped(units.divided(latent.subgroups)).with_prior(
        density=prior.density or EVEN
    )
    return replace(divided, parent_standardization=units, learns_density=prior.density is None)


def _random_groups(model: Specification, data: Training) -> IntArray:
    """The positions of a formula's random intercepts, unless the model cannot have them."""
    if (recipe := data.encoding.recipe) is None:
        return np.zeros(0, np.int64)
    learns_noise = FAMILIES[model.family].has_noise and model.noise_variance is None
    for name in recipe.random_terms:
        levels = np.count_nonzero(recipe.factors[name].shares or ())
        is_noise = levels == np.count_nonzero(data.weights) and data.weights.max() <= 1
        if levels < 2:
            fault = "has only one level"
        elif learns_noise and is_noise:
            fault = "has a level for each row, so it cannot be told from the noise"
        elif name in (model.prior.group_lam or {}):
            fault = "learns its own scale, so group_lam cannot name it"
        elif model.background:
            fault = "cannot be combined with background=True"
        elif model.standardize == "groups":
            fault = "cannot be combined with standardize='groups'"
        else:
            continue
        raise ValueError(f"The random intercept {name} {fault}.")
    return data.grouping.positions(recipe.random_terms, "The formula")


def _latent(data: Training, always_in: IntArray, bilevel: bool) -> LatentGroups | None:
    """Under a bilevel prior each column is a subgroup, or each term of a recipe."""
    pieces, recipe = np.zeros(len(data.source), np.int64), data.encoding.recipe
    if not bilevel and len(data.source) == data.encoding.n_columns:
        return None
    if bilevel:
        ends = [span.stop for span in recipe.spans()] if recipe else range(1, len(pieces) + 1)
        pieces = np.searchsorted(ends, data.source, side="right")
        pieces[np.isin(data.grouping.codes, always_in)] = 0
    latent = LatentGroups.of(data.grouping, data.source, pieces)
    return latent if latent.overlaps or latent.is_bilevel else None


def _wide_rates(design: Design, always_in: BoolArray, weights: FloatArray) -> FloatArray:
    """The typical deviation of the columns of each group that is always in.

    Such groups adjust the model and are not under test, so they have a wide slab of their own.
    They should neither be shrunk with the others nor change what counts as a signal. Collinear
    columns can have large coefficients that cancel, so theirs is wider still.
    """
    rates, groups = np.full(len(always_in), np.nan), np.flatnonzero(always_in)
    if not len(groups):
        return rates
    columns, sizes = columns_of(design.starts, groups), np.diff(design.starts)[groups]
    scaled, centre = stored_columns(design, columns), design.centre[columns]
    scaled = scaled * np.sqrt(weights / weights.sum())
    moments = scaled @ scaled.T - np.outer(centre, centre)
    squares = moments.diagonal()
    # The variance inflation factors, but for directions in which the columns are exactly collinear.
    inflations = pinvh(moments / np.sqrt(np.outer(squares, squares)), atol=1e-11).diagonal()
    squares, inflations = np.add.reduceat([squares, inflations], sizes.cumsum() - sizes, 1) / sizes
    rates[groups] = np.sqrt(squares / np.maximum(inflations / _HARMLESS_INFLATION, 1))
    return rates


def _spread(
    y: FloatArray, centred_intercept: float, weights: FloatArray, noise: float | None
) -> float:
    """The scale of a Gaussian response, never below the noise where that is known."""
    with np.errstate(over="ignore"):
        variance = max(float(weights @ (y - centred_intercept) ** 2 / weights.sum()), noise or 0.0)
    if not np.isfinite(variance):
        raise ValueError("y holds values too large to square; rescale it.")
    # A constant response has only its size to give it a unit.
    return (
        np.sqrt(variance)
        if np.sqrt(variance) > 1e-14 * abs(centred_intercept)
        else abs(centred_intercept) or 1.0
    )
