"""From a formula and its data to the arguments of a fit."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from gsvb._inputs.binary import warn_of_codes
from gsvb._inputs.checks import check_alignment, check_choice
from gsvb._inputs.formula.parse import parse_formula, resolver
from gsvb._inputs.formula.recipe import learn_offset, learn_recipe
from gsvb._inputs.formula.response import Support, read_outcome
from gsvb._inputs.frames import as_frame
from gsvb._inputs.identifiers import without_identifiers
from gsvb._inputs.missing import RULES
from gsvb._inputs.names import as_listed
from gsvb._inputs.sets import measured
from gsvb._inputs.training import CodedFrame
from gsvb._inputs.weights import without_idle_rows
from gsvb._inputs.wording import listed, warn
from gsvb._model.families import FAMILIES


def read_formula(
    formula: str,
    data: Any,
    functions: Mapping[str, Callable[..., Any]] | None,
    groups: Mapping[Hashable, Any] | None,
    options: dict[str, Any],
) -> dict[str, Any]:
    """The options, with ``X``, ``y`` and ``groups``, and whatever else the formula decides."""
    data = as_frame(data)
    if not isinstance(data, pd.DataFrame):
        raise TypeError(
            f"data must be a DataFrame of pandas or polars, or an Arrow table; "
            f"got {type(data).__name__}."
        )
    functions = functions or {}
    aside = [
        name
        for name in map(options.get, ["offset", "sample_weight", "trials"])
        if isinstance(name, str)
    ]
    others = [name for name in data.columns if name not in aside]
    model = parse_formula(formula, others, resolver(data.columns), functions)
    if (response := model.response) is None:
        raise ValueError("The formula needs a response to the left of ~, as in 'y ~ a + b'.")
    model, identifiers = without_identifiers(model, data, _named(options.get("always_in")))
    for message in identifiers.notes(
        to_keep="To fit such a column, add it to the formula by name.",
        to_drop="Subtract such a column from the dot, or convert it with astype('category').",
    ):
        warn(message)
    options.setdefault("intercept", model.intercept)
    if options["intercept"] and not model.intercept:
        raise ValueError("The formula removes the intercept, but intercept=True asks for one.")
    completed, missing = None, options.get("missing", "error")
    check_choice("missing", missing, RULES)
    vectors = {name: options.get(name) for name in ("offset", "sample_weight", "trials")}
    check_alignment(data, **vectors)
    data, vectors, idle = without_idle_rows(data, vectors)
    if missing != "error":
        completed = model.completed(data, vectors, missing)
        data, vectors = completed.X, completed.vectors
    options = options | vectors
    recipe = learn_recipe(replace(model, intercept=options["intercept"]), data, functions)
    recipe = recipe.knowing(idle)
    family, has_trials = options.get("family", "gaussian"), options.get("trials") is not None
    check_choice("family", family, list(FAMILIES))
    support = Support(family, FAMILIES[family].support)
    y, classes, trials = read_outcome(response, data, support, functions, has_trials)
    warn_of_codes(response[0], classes)
    X = CodedFrame(data, recipe, learn_offset(model, data, functions), classes, trials, completed)
    terms = _terms_by_group(
        [term.name for term in recipe.terms], groups or {}, bool(options.get("overlap"))
    )
    for name in recipe.random_terms:
        if [own for own in terms.values() if name in own] != [[name]] or name not in terms:
            raise ValueError(
                f"The random intercept {name} is a group by itself; leave it out of groups."
            )
    return dict(X=X, y=y, groups=recipe.columns_by_group(terms), **options)


def _terms_by_group(terms: list[str], groups: Any, overlap: bool) -> dict[Hashable, list[str]]:
    if not isinstance(groups, Mapping):
        raise TypeError(f"groups must map each label to names of terms; got {groups!r}.")
    given = {
        label: [as_listed(name, terms) for name in ([own] if isinstance(own, str) else own)]
        for label, own in groups.items()
    }
    given = measured(given, terms, "groups", "the formula") if overlap and given else given
    named = [name for own in given.values() for name in own]
    if unknown := [name for name in named if name not in terms]:
        raise ValueError(f"groups names {unknown[0]!r}, but the terms are {listed(terms)}.")
    alone: dict[Hashable, list[str]] = {name: [name] for name in terms if name not in named}
    if both := alone.keys() & given.keys():
        raise ValueError(f"groups has the label {both.pop()!r}, which is a term in no group.")
    return given | alone


def _named(always_in: Any) -> Collection[Any]:
    """Without using up an iterator, or judging a value that `fit` will check."""
    if isinstance(always_in, str):
        return [always_in]
    return list(always_in) if isinstance(always_in, Collection) else []
