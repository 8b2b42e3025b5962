"""A recipe: how raw columns become a matrix, learnt once and then applied to any rows."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise, product
from typing import Any

import numpy as np
import pandas as pd

from gsvb._inputs.formula.coding import (
    Factor,
    coded_levels,
    column_labels,
    learn_factor,
    level_codes,
)
from gsvb._inputs.formula.evaluate import Functions, check_functions, evaluate, planned_width
from gsvb._inputs.formula.expression import Call, Column, Expression, columns_of, is_random, walk
from gsvb._inputs.formula.limits import (
    MAX_CELLS,
    MAX_COLUMNS,
    MAX_RANDOM_LEVELS,
    MAX_TERM_WIDTH,
    check_limit,
)
from gsvb._inputs.formula.parse import Formula
from gsvb._inputs.formula.transforms import Categories, categorical
from gsvb._inputs.formula.variables import check_factor, kinds_of, read_variables, where
from gsvb._inputs.levels import find_levels, plain_level
from gsvb._inputs.wording import counted, warn
from gsvb._numerics.types import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class Term:
    """A product of factors. A reduced factor is coded by contrasts, not by all its dummies.

    If training lacked some combinations of its factors' levels, `cells` has those that it had.
    """

    factors: tuple[str, ...]
    reduced: tuple[bool, ...]
    columns: tuple[str, ...]
    cells: tuple[tuple[int, ...], ...] | None = None

    @property
    def name(self) -> str:
        return ":".join(self.factors)


@dataclass(frozen=True, eq=False)
class Recipe:
    """All that is needed to encode new rows as the training rows were.

    `ranges` has an entry for each raw column: its least and greatest training values, or None
    if it is categorical. `functions` are the user's own, which cannot be saved. `typed` names the
    factors that a formula spelt out; it is for training, and is not saved.
    """

    ranges: dict[Hashable, tuple[float, float] | None]
    factors: dict[str, Factor]
    terms: tuple[Term, ...]
    functions: Functions = field(default_factory=dict)
    typed: frozenset[str] = frozenset()

    @property
    def column_names(self) -> list[str]:
        return [column for term in self.terms for column in term.columns]

    @property
    def random_terms(self) -> list[str]:
        """The names of the random intercepts, each of which is a factor and a term."""
        return [name for name, factor in self.factors.items() if is_random(factor.expression)]

    def variables(self, term: Term) -> list[Hashable]:
        """The raw columns that a term uses."""
        return columns_of(*(self.factors[name].expression for name in term.factors))

    def columns_by_group(self, groups: Mapping[Any, Iterable[str]]) -> dict[Any, list[int]]:
        """From each group's terms, by name, to the positions of its columns."""
        spans = {term.name: span for term, span in zip(self.terms, self.spans(), strict=True)}
        return {
            group: [j for name in names for j in range(spans[name].start, spans[name].stop)]
            for group, names in groups.items()
        }

    def spans(self, terms: Sequence[Term] | None = None) -> list[slice]:
        """Where each term's columns lie in the matrix of all the terms, or of some."""
        widths = (len(term.columns) for term in (self.terms if terms is None else terms))
        return [slice(*ends) for ends in pairwise(accumulate(widths, initial=0))]

    def matrix(
        self,
        frame: pd.DataFrame,
        terms: Sequence[Term] | None = None,
        *,
        unseen: str = "error",
        selected: BoolArray | None = None,
    ) -> FloatArray:
        """The columns of all the terms, or of some; `frame` needs only their variables.

        `unseen` is as for `level_codes`. A factor with no column among the `selected` ones
        hardly matters, so its unseen levels are no error.
        """
        terms = self.terms if terms is None else terms
        spans = self.spans(terms)
        values = self.values(frame, (name for term in terms for name in term.factors))
        needed = {
            name
            for term, span in zip(terms, spans, strict=True)
            if selected is None or selected[span].any()
            for name in term.factors
        }
        codes = {}
        for name, given in values.items():
            if isinstance(given, Categories):
                rule = "warn" if unseen == "error" and name not in needed else unseen
                rule = "average" if is_random(self.factors[name].expression) else rule
                codes[name] = level_codes(name, self.factors[name], given, frame, rule)
        matrix = np.empty((len(frame), spans[-1].stop), order="F")
        for term, span in zip(terms, spans, strict=True):
            matrix[:, span] = self._block(term, values, codes, frame)
            if term.cells and unseen != "average":
                self._warn_of_empty_cells(term, codes, frame)
        return matrix

    def with_shares(self, frame: pd.DataFrame, weights: FloatArray) -> "Recipe":
        """The recipe, knowing each level's share of the training rows, and the cells they fill."""
        factors, codes, terms = dict(self.factors), {}, []
        names = [name for name, factor in factors.items() if factor.levels]
        for name, values in self.values(frame, names).items():
            levels = factors[name].levels or ()
            codes[name] = find_levels(values.values, levels)
            totals = np.bincount(codes[name], weights, len(levels))
            factors[name] = replace(factors[name], shares=tuple((totals / totals.sum()).tolist()))
        for term in self.terms:
            own = [codes[name][weights > 0].tolist() for name in term.factors if name in codes]
            cells = sorted(set(zip(*own, strict=True))) if own[1:] else [()]
            is_full = not own[1:] or len(cells) == math.prod(len(set(each)) for each in own)
            terms.append(term if is_full else replace(term, cells=tuple(cells)))
        return replace(self, factors=factors, terms=tuple(terms))

    def knowing(self, idle: pd.DataFrame | None) -> "Recipe":
        """The recipe, with any further levels of some rows of weight zero as declared ones."""
        if idle is None:
            return self
        factors = dict(self.factors)
        for name, factor in self.factors.items():
            with suppress(ValueError):  # such rows may hold anything
                rows = idle[columns_of(factor.expression)].dropna() if factor.levels else ()
                seen = self.values(rows, [name])[name].values.unique() if len(rows) else ()
                known = [*(factor.levels or ()), *factor.absent]
                new = tuple(level for level in map(plain_level, seen) if level not in known)
                factors[name] = replace(factor, absent=factor.absent + new)
        return replace(self, factors=factors)

    def values(self, frame: pd.DataFrame, names: Iterable[str]) -> dict[str, Any]:
        """Some factors before they are coded: `Categories`, or a vector or matrix of numbers."""
        expressions = {name: self.factors[name].expression for name in names}
        numeric = {raw: self.ranges[raw] is not None for raw in columns_of(*expressions.values())}
        variables, values = read_variables(frame, numeric), {}
        for name, expression in expressions.items():
            values[name] = factor_values(name, expression, frame, variables, self.functions)
            _warn_of_extrapolation(name, expression, variables, self.functions)
        return values

    def _warn_of_empty_cells(
        self, term: Term, codes: Mapping[str, IntArray], frame: pd.DataFrame
    ) -> None:
        names = [name for name in term.factors if name in codes]
        rows = np.column_stack([codes[name] for name in names])
        empty = ~pd.MultiIndex.from_arrays(rows.T).isin(term.cells) & (rows >= 0).all(axis=1)
        if empty.any():
            first = zip(names, rows[empty.argmax()], strict=True)
            cell = " with ".join(f"{n} = {(self.factors[n].levels or ())[k]!r}" for n, k in first)
            warn(
                f"No training row had {cell}, as {where(frame, empty.argmax())} has. The data say "
                f"nothing of {term.name} in the {counted(int(empty.sum()), 'row')} in such cells, "
                "so the predictions and intervals there come from the prior."
            )

    def _block(
        self,
        term: Term,
        values: Mapping[str, Any],
        codes: Mapping[str, IntArray],
        frame: pd.DataFrame,
    ) -> FloatArray:
        """Every product of one column from each factor, with the first varying fastest."""
        parts = [
            coded_levels(self.factors[name], reduced)[codes[name]]
            if name in codes
            else values[name].reshape(len(frame), -1)
            for name, reduced in zip(term.factors, term.reduced, strict=True)
        ]
        if math.prod(part.shape[1] for part in parts) != len(term.columns):
            raise ValueError(f"{term.name} does not give the columns that it gave in training.")
        block = parts[0]
        for part in parts[1:]:
            block = (part[:, :, None] * block[:, None, :]).reshape(len(frame), -1)
        return block


def learn_recipe(formula: Formula, frame: pd.DataFrame, functions: Functions) -> Recipe:
    """Learn levels, knots and scales from the training rows."""
    if len(frame) == 0:
        raise ValueError("The data has no rows.")
    for expression in formula.factors.values():
        check_functions(expression, functions)
    planned = {
        name: planned_width(expression, functions) for name, expression in formula.factors.items()
    }
    _check_size(formula, ([planned[name] for name in term] for term in formula.terms), len(frame))

    numeric = kinds_of(frame, columns_of(*formula.factors.values()))
    variables = read_variables(frame, numeric)
    values = {}
    for name, expression in formula.factors.items():
        if isinstance(expression, Column) and not numeric[expression.name]:
            check_factor(frame, expression.name)
        values[name] = factor_values(name, expression, frame, variables, functions)
    _check_levels({name: values[name] for name in values if is_random(formula.factors[name])})
    factors = {
        name: learn_factor(name, each, values[name]) for name, each in formula.factors.items()
    }

    for outer, inner in formula.nestings:
        if is_measurement(values.get(outer)) and is_measurement(values.get(inner)):
            warn(
                f"In a formula, {outer} / {inner} means {outer} + {outer}:{inner}. "
                f"For the ratio, write I({outer} / {inner})."
            )

    codings = _codings(formula, factors)
    labels = [
        [
            column_labels(name, values[name], factors[name].levels, cut)
            for name, cut in coding.items()
        ]
        for coding in codings
    ]
    _check_size(formula, (list(map(len, parts)) for parts in labels), len(frame))
    terms = tuple(
        Term(tuple(coding), tuple(coding.values()), _product_names(parts))
        for coding, parts in zip(codings, labels, strict=True)
    )
    ranges = {
        name: (float(column.min()), float(column.max())) if numeric[name] else None
        for name, column in variables.items()
    }
    used = {name: f for name, f in functions.items() if _is_called(name, formula)}
    return Recipe(ranges, factors, terms, used, formula.typed)


def learn_offset(formula: Formula, frame: pd.DataFrame, functions: Functions) -> Recipe | None:
    """A recipe whose columns add up to the formula's offset, if it has one."""
    if not formula.offsets:
        return None
    terms = tuple((name,) for name in formula.offsets)
    recipe = learn_recipe(Formula(formula.offsets, terms), frame, functions)
    for term in recipe.terms:
        if recipe.factors[term.name].levels or len(term.columns) != 1:
            raise ValueError(f"{term.name} must give one number for each row.")
    return recipe


def column_recipe(name: str) -> Recipe:
    """The recipe that gives one numeric column as it stands, whatever its range."""
    term = Term((name,), (False,), (name,))
    return Recipe({name: (-math.inf, math.inf)}, {name: Factor(Column(name), None)}, (term,))


def factor_values(
    name: str,
    expression: Expression,
    frame: pd.DataFrame,
    variables: Mapping[Hashable, Any],
    functions: Functions,
) -> FloatArray | Categories:
    """A factor's categories, or its finite values as a vector or a matrix."""
    try:
        values = evaluate(expression, variables, functions)
    except ValueError as error:
        raise ValueError(f"In {name}, {error}.") from None
    if isinstance(values, np.ndarray) and values.dtype.kind in "OUS":
        values = pd.Categorical(values)
    if isinstance(values, pd.Categorical):
        values = categorical(values)
    rows = values.values if isinstance(values, Categories) else values
    if np.shape(rows)[:1] != (len(frame),) or np.ndim(rows) > 2 or isinstance(rows, tuple):
        raise ValueError(f"{name} does not give one value for each row.")
    if np.size(rows) == 0:
        raise ValueError(f"{name} gives no columns.")
    valid = ~rows.isna() if isinstance(values, Categories) else np.isfinite(rows)
    if not valid.all():
        raise ValueError(f"{name} is not finite at {where(frame, np.argwhere(~valid)[0, 0])}.")
    return values


def is_measurement(values: object) -> bool:
    """Whether a factor's values are one column of numbers, and not those of an indicator."""
    return isinstance(values, np.ndarray) and values.ndim == 1 and not np.isin(values, (0, 1)).all()


def _is_called(function: str, formula: Formula) -> bool:
    parts = (part for expression in formula.factors.values() for part in walk(expression))
    return any(isinstance(part, Call) and part.function == function for part in parts)


def _check_size(formula: Formula, widths: Iterable[list[int]], n_rows: int) -> None:
    """Count the columns that are made; a numeric column used as it stands costs nothing new."""
    made = {
        ":".join(term): math.prod(parts)
        for term, parts in zip(formula.terms, widths, strict=True)
        if parts != [1] or not isinstance(formula.factors[term[0]], Column)
    }
    check_limit("The design matrix", sum(made.values()), MAX_COLUMNS, "columns")
    check_limit("The design matrix", sum(made.values()) * n_rows, MAX_CELLS, "cells")
    for name, width in made.items():
        check_limit(f"The term {name}", width, MAX_TERM_WIDTH, "columns")
    squares = sum(width**2 for width in made.values())
    check_limit("The covariance within the terms", squares, MAX_CELLS, "cells")


def _check_levels(random: Mapping[str, Any]) -> None:
    count = sum(len(each.values.unique()) for each in random.values())
    if count > MAX_RANDOM_LEVELS:
        raise ValueError(
            f"The random intercepts {' + '.join(random)} have {count:,} levels, but the chain that "
            f"averages over models can hold only {MAX_RANDOM_LEVELS:,}."
        )


def _codings(formula: Formula, factors: Mapping[str, Factor]) -> list[dict[str, bool]]:
    """Reduce a factor where the model also holds its term without it, as R does."""
    present = {frozenset(term) for term in formula.terms}
    if formula.intercept:
        present.add(frozenset())
    codings = []
    for term in formula.terms:
        fixed = (name for name in term if not is_random(factors[name].expression))
        several = [name for name in fixed if len(factors[name].levels or ()) > 1]
        codings.append({n: n in several and frozenset(term) - {n} in present for n in term})
        if several and len(term) == 1:
            present.add(frozenset())  # a full set of dummies spans the constant
    return codings


def _product_names(labels: list[list[str]]) -> tuple[str, ...]:
    """The first factor varies fastest."""
    return tuple(":".join(reversed(names)) for names in product(*reversed(labels)))


def _warn_of_extrapolation(
    name: str, expression: Expression, variables: Mapping[Hashable, Any], functions: Functions
) -> None:
    """Beyond its outer knots a B-spline is a polynomial that no data constrain."""
    match expression:
        case Call("bs", (argument, *_), keywords, {"lower_bound": low, "upper_bound": high}):
            values = evaluate(argument, variables, functions)
            outside = int(np.sum((values < low) | (values > high)))
            if outside and "extrapolation" not in keywords:
                warn(
                    f"{name} is extrapolated for {counted(outside, 'row')} outside its range, "
                    f"{low:.4g} to {high:.4g}."
                )
