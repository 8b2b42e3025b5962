"""Fitting a formula."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from gsvb._fit import fit
from gsvb._inputs.encoding import Encoding
from gsvb._inputs.formula.parse import parse_formula, resolver
from gsvb._inputs.formula.recipe import learn_recipe
from gsvb._inputs.formula.response import response_values
from gsvb._results.posterior import Posterior


def fit_formula(
    formula: str,
    data: pd.DataFrame,
    *,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    **options: Any,
) -> Posterior:
    """Fit a model in which each term of a formula is a group.

    The result predicts from raw columns, with the training levels, knots and scales.

    Parameters
    ----------
    formula : str
        Such as ``"y ~ site + bs(age, df=4) + site:dose"``. A dot stands for all the other
        columns, and ``- 1`` removes the intercept. A binomial response may be a factor with two
        levels, of which the second counts as 1.
    data : DataFrame
        Text and categorical columns are factors. The columns used must have no missing values.
    functions : mapping from name to function, optional
        Further transforms for the formula to call. Each takes columns as arrays, returns a
        vector or a matrix, and must treat each row on its own. A fit that uses one cannot be
        saved.
    **options
        Passed to `gsvb.fit`. ``always_in`` takes the names of terms.

    Returns
    -------
    Posterior
    """
    if not isinstance(data, pd.DataFrame):
        raise TypeError(f"data must be a pandas DataFrame; got {type(data).__name__}.")
    functions = functions or {}
    model = parse_formula(formula, list(data.columns), resolver(data.columns))
    if model.response is None:
        raise ValueError("The formula needs a response to the left of ~, as in 'y ~ a + b'.")
    options.setdefault("intercept", model.intercept)
    if options["intercept"] and not model.intercept:
        raise ValueError("The formula removes the intercept, but intercept=True asks for one.")
    recipe = learn_recipe(replace(model, intercept=options["intercept"]), data, functions)
    y, _ = response_values(model.response, data, options.get("family", "gaussian"), functions)
    groups = [term.name for term in recipe.terms for _ in term.columns]
    posterior = fit(recipe.matrix(data), y, groups, **options)
    return replace(posterior, _encoding=Encoding.of_recipe(recipe))
