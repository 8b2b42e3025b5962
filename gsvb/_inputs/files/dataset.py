"""A data file, with a groups file or a formula, as a design matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import pandas as pd

from gsvb._inputs.files.gene_sets import is_gmt
from gsvb._inputs.files.groups import read_groups
from gsvb._inputs.files.layout import Layout
from gsvb._inputs.files.table import Table, read_table
from gsvb._inputs.files.values import complete_rows, read_columns
from gsvb._inputs.formula.expression import Column, columns_of
from gsvb._inputs.formula.parse import Formula, parse_formula
from gsvb._inputs.formula.recipe import Recipe, learn_offset, learn_recipe
from gsvb._inputs.formula.response import Support, read_outcome
from gsvb._inputs.identifiers import without_identifiers
from gsvb._inputs.missing import Completed
from gsvb._inputs.names import fold, respelt
from gsvb._inputs.sets import Sets
from gsvb._inputs.training import CodedFrame
from gsvb._inputs.weights import without_idle_rows
from gsvb._inputs.wording import counted, listed, note
from gsvb._numerics.types import FloatArray


@dataclass(frozen=True, eq=False)
class Dataset:
    """A model's data, with a label for each column of its design, or columns for each group.

    `frame` holds the raw columns that were read, indexed by line, and `extras` the names in it
    of the columns that were asked for besides.
    """

    groups: list[str] | dict[str, list[int]]
    recipe: Recipe
    formula: Formula
    frame: pd.DataFrame
    extras: dict[str, str]
    completed: Completed | None = None

    @cached_property
    def X(self) -> FloatArray:
        """The design matrix, without an intercept."""
        return self.recipe.matrix(self.frame)

    def for_fit(self, family: Support, has_trials: bool = False) -> tuple[CodedFrame, FloatArray]:
        """The X and y of `gsvb.fit`, with the response as numbers that `family` can produce."""
        if self.formula.response is None:
            raise ValueError("Name the response with --response, or to the left of ~.")
        y, classes, trials = read_outcome(self.formula.response, self.frame, family, {}, has_trials)
        if classes is not None:
            other, event = classes
            note(
                f"The fit gives the probability that {self.formula.response[0]} is {event!r}, "
                f"not {other!r}."
            )
        offset = learn_offset(self.formula, self.frame, {})
        return CodedFrame(self.frame, self.recipe, offset, classes, trials, self.completed), y

    def find_group(self, name: str) -> str:
        """The group that `name` stands for, whatever its case and spacing."""
        groups = dict.fromkeys(self.groups)
        alike = [group for group in groups if _squeezed(group) == _squeezed(name)]
        if name not in groups and len(alike) != 1:
            raise ValueError(f"There is no group {name!r}; the groups are {listed(groups)}.")
        return name if name in groups else alike[0]


def read_dataset(
    path: Path,
    *,
    response: str | None = None,
    groups: Path | None = None,
    formula: str | None = None,
    ignore: Sequence[str] = (),
    factors: Sequence[str] = (),
    extras: Sequence[str] = (),
    wanted: Sequence[str] = (),
    intercept: bool = True,
    drop_missing: bool = False,
    overlap: bool = False,
    missing: str = "error",
    weights: str | None = None,
    layout: Layout = Layout(),  # noqa: B008 (it is immutable)
) -> Dataset:
    """Read the columns that a model uses.

    `extras` are numeric columns that are no predictors. `wanted` are groups that the user has
    named, which are kept even if they number the rows.
    """
    if groups is not None and formula is not None:
        raise ValueError("Pass --groups or --formula, not both: a formula's terms are its groups.")
    table = read_table(path, layout)
    response = None if response is None else table.find(response)
    extra = {name: table.find(name) for name in extras}
    if response in extra.values():
        raise ValueError(f"The response {response!r} cannot also be the offset, weights or trials.")
    left_out = {response, *extra.values(), *_find_all(table, ignore)}
    others = [name for name in table.columns if name not in left_out]
    sets = {} if groups is None else read_groups(groups, table, layout.encoding, others, overlap)
    if groups is not None and (overlap or is_gmt(groups)):
        sets, others = _with_covariates(sets, others, table, wanted, groups)
    group_of = {column: group for group, own in sets.items() for column in own} if groups else None
    declared = _find_all(table, factors)
    named = {*declared, *(group_of or ()), *(c for name in wanted for c in table.matches(name))}
    model, identifiers = without_identifiers(
        _model(table, formula, response, others), table.columns, named
    )
    for message in identifiers.notes(
        to_keep="To fit such a column, name it in --formula or --groups.",
        to_drop="Leave such a column out with --ignore, or read it as categories with --factor.",
    ):
        note(message)
    model = replace(model, intercept=model.intercept and intercept)
    if group_of is not None and (ungrouped := [n for n in model.factors if n not in group_of]):
        raise ValueError(
            f"{groups} gives no group to {counted(len(ungrouped), 'column')} of {table.name}: "
            f"{listed(ungrouped)}. Add each one, or leave it out with --ignore or --response."
        )

    expressions = [*model.factors.values(), *model.offsets.values(), *(model.response or ())[1:]]
    used = {*columns_of(*expressions), *extra.values()}
    frame = read_columns(
        table,
        [name for name in table.columns if name in used],
        decimal=layout.decimal,
        factors=declared,
        numbers=extra.values(),
        either=model.declared_factors,
    )
    frame, _, idle = without_idle_rows(frame, {"sample_weight": extra.get(weights or "")})
    completed = None
    if missing == "error" or drop_missing:
        frame = complete_rows(table, frame, drop_missing)
    if missing != "error":
        completed = model.completed(
            frame, extra | {"sample_weight": extra.get(weights or "")}, missing
        )
        frame = completed.X
    recipe = learn_recipe(model, frame, {}).knowing(idle)
    _note_factors(recipe)
    if overlap and sets:
        return Dataset(recipe.columns_by_group(sets), recipe, model, frame, extra, completed)
    labels = [
        term.name if group_of is None else group_of[term.name]
        for term in recipe.terms
        for _ in term.columns
    ]
    return Dataset(labels, recipe, model, frame, extra, completed)


def _with_covariates(
    sets: Sets, others: list[str], table: Table, wanted: Sequence[str], path: Path
) -> tuple[Sets, list[str]]:
    """Of the columns in no set, keep each that the user has named, as a group by itself."""
    inside = {column for own in sets.values() for column in own}
    named = {column for name in wanted for column in table.matches(name)} - sets.keys()
    alone = [column for column in others if column not in inside]
    if left := [column for column in alone if column not in named]:
        note(
            f"Left out {counted(len(left), 'column')} in no set of {path}: {listed(left)}. "
            "To adjust for one, name it with --always-in."
        )
    covariates = {column: [column] for column in alone if column in named}
    return sets | covariates, [name for name in others if name in inside or name in covariates]


def _squeezed(name: str) -> str:
    return respelt(fold(name)).replace(" ", "")


def _find_all(table: Table, names: Sequence[str]) -> set[str]:
    """The columns that a repeatable option names; one use may list several, with commas."""
    split = ([name] if table.matches(name) else name.split(",") for name in names)
    return {table.find(name.strip()) for parts in split for name in parts}


def _model(table: Table, formula: str | None, response: str | None, others: list[str]) -> Formula:
    if formula is not None:
        model = parse_formula(formula, others, table.find)
    elif others:
        model = Formula.of_columns(others)
    else:
        raise ValueError(f"{table.name} has no column left to use as a predictor.")
    if response is None:
        return model
    if model.response is None:
        model = replace(model, response=(response, Column(response)))
    elif response not in columns_of(model.response[1]):
        raise ValueError(
            f"--response is {response!r}, but the formula's response is {model.response[0]!r}."
        )
    if response in model.factors:
        raise ValueError(f"The formula has the response {response!r} among its predictors.")
    return model


def _note_factors(recipe: Recipe) -> None:
    factors = [
        name
        for name, factor in recipe.factors.items()
        if factor.levels is not None and isinstance(factor.expression, Column)
    ]
    if factors:
        note(f"Read as {'factors' if factors[1:] else 'a factor'}: {listed(factors)}.")
