"""A recipe as JSON values, and back. Reading admits only the known functions."""

import math
from typing import Any

from gsvb._inputs.formula.coding import Factor
from gsvb._inputs.formula.evaluate import Functions, check_functions
from gsvb._inputs.formula.expression import Call, Column, Constant, Expression, is_random
from gsvb._inputs.formula.limits import MAX_WIDTH, check_limit
from gsvb._inputs.formula.recipe import Recipe, Term
from gsvb._inputs.json_values import from_json, to_json


def recipe_to_json(recipe: Recipe) -> dict[str, Any]:
    return {
        "variables": [
            {"name": to_json(name), "range": to_json(span)} for name, span in recipe.ranges.items()
        ],
        "factors": {
            name: {
                "expression": _tree(factor.expression),
                "levels": to_json(factor.levels),
                "shares": factor.shares,
                "absent": to_json(factor.absent),
                **({"scales": factor.scales} if factor.scales else {}),
            }
            for name, factor in recipe.factors.items()
        },
        "terms": [
            {"factors": term.factors, "reduced": term.reduced, "columns": term.columns}
            | ({"cells": term.cells} if term.cells else {})
            for term in recipe.terms
        ],
    }


def recipe_from_json(record: dict[str, Any], functions: Functions) -> Recipe:
    ranges = {from_json(item["name"]): from_json(item["range"]) for item in record["variables"]}
    factors = {name: _factor(item) for name, item in record["factors"].items()}
    for name, factor in factors.items():
        check_functions(factor.expression, functions)
        check_limit(f"The factor {name}", len(factor.levels or ()), MAX_WIDTH, "levels")
    terms = tuple(map(_term, record["terms"]))
    recipe = Recipe(ranges, factors, terms, functions)
    if not all(name in ranges for term in terms for name in recipe.variables(term)):
        raise ValueError("a term uses a variable that is not listed")
    return recipe


def _term(item: dict[str, Any]) -> Term:
    cells = tuple(tuple(map(int, cell)) for cell in item.get("cells", ())) or None
    return Term(tuple(item["factors"]), tuple(item["reduced"]), tuple(item["columns"]), cells)


def _factor(item: dict[str, Any]) -> Factor:
    levels, shares = from_json(item["levels"]), item["shares"] and tuple(item["shares"])
    if shares is not None and not (
        len(shares) == len(levels) and min(shares) >= 0 and math.isclose(sum(shares), 1)
    ):
        raise ValueError("a factor's shares are not one share for each level")
    expression, absent = _expression(item["expression"]), tuple(from_json(item["absent"]))
    scales = tuple(map(float, item["scales"])) if is_random(expression) else None
    if scales is not None and not (scales and shares and all(0 < x < math.inf for x in scales)):
        raise ValueError("a random intercept's scale is not positive")
    return Factor(expression, levels, shares, absent, scales=scales)


def _tree(expression: Expression) -> dict[str, Any]:
    if isinstance(expression, Column):
        return {"column": to_json(expression.name)}
    if isinstance(expression, Constant):
        return {"constant": to_json(expression.value)}
    return {
        "call": expression.function,
        "arguments": [_tree(part) for part in expression.arguments],
        "keywords": {key: _tree(part) for key, part in expression.keywords.items()},
        "state": {key: to_json(value) for key, value in expression.state.items()},
    }


def _expression(tree: dict[str, Any]) -> Expression:
    if "column" in tree:
        return Column(from_json(tree["column"]))
    if "constant" in tree:
        return Constant(from_json(tree["constant"]))
    return Call(
        tree["call"],
        tuple(map(_expression, tree["arguments"])),
        {key: _expression(part) for key, part in tree["keywords"].items()},
        {key: from_json(value) for key, value in tree["state"].items()},
    )
