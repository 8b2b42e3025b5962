"""From the text of a formula to its terms.

formulaic parses the text. The operators are expanded here, so that the expansion can stop at
the limit on terms.
"""

import re
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser
from formulaic.parser.types import ASTNode, Token

from gsvb._inputs.formula.bars import hide_bars
from gsvb._inputs.formula.expression import (
    Call,
    Column,
    Expression,
    Resolver,
    check_precedence,
    columns_of,
    hide_quoted,
    is_random,
    parse_expression,
    plain_name,
    show_quoted,
    walk,
)
from gsvb._inputs.formula.limits import MAX_TERMS, check_limit
from gsvb._inputs.missing import Completed, complete
from gsvb._inputs.wording import listed, no_such_column, warn

# Functions that compare their argument or read it as a code, and so cannot take its mean.
_CODING = re.compile(
    r"(C|factor|[=!]=)$|np\.(less|greater|(not_)?equal|logical|bitwise|where|f?mod$|remainder"
    r"|floor|ceil|round|rint|trunc|sign|heaviside)"
)
# Each term is a product of factors. a:b and b:a are one term, which keeps its first spelling.
_Terms: TypeAlias = dict[frozenset[str], tuple[str, ...]]


@dataclass(frozen=True)
class Formula:
    """Terms, as products of named factors, and the expression that each name stands for.

    `offsets` has what stands inside each offset(...), which is no term. `typed` names the
    factors that were spelt out, as opposed to found by a dot, and `nestings` has each a / b.
    """

    factors: dict[str, Expression]
    terms: tuple[tuple[str, ...], ...]
    intercept: bool = True
    response: tuple[str, Expression] | None = None
    offsets: dict[str, Expression] = field(default_factory=dict)
    typed: frozenset[str] = frozenset()
    nestings: tuple[tuple[str, str], ...] = ()

    @property
    def declared_factors(self) -> set[Hashable]:
        """The columns that are wrapped in C(...), or that label a random intercept's levels."""

        return {
            part.name
            for each in self.factors.values()
            if isinstance(each, Call) and each.function in ("C", "factor", "|")
            for part in each.arguments[: None if is_random(each) else 1]
            if isinstance(part, Column)
        }

    def completed(self, frame: Any, vectors: dict[str, Any], rule: str) -> Completed:
        """`complete`, for the columns that this formula uses."""
        predictors, offsets = (columns_of(*each.values()) for each in (self.factors, self.offsets))
        response = columns_of(*(self.response or ())[1:])
        required = offsets + columns_of(*filter(is_random, self.factors.values()))
        parts = (part for each in self.factors.values() for part in walk(each))
        codes = columns_of(*(p for p in parts if isinstance(p, Call) and _CODING.match(p.function)))
        return complete(frame, vectors, rule, predictors, required, codes, response)

    @classmethod
    def of_columns(cls, names: Iterable[Hashable], intercept: bool = True) -> "Formula":
        """One term for each column."""
        factors: dict[str, Expression] = {}
        for name in names:
            if str(name) in factors:
                raise ValueError(f"The data has more than one column named {name!r}.")
            factors[str(name)] = Column(name)
        return cls(factors, tuple((name,) for name in factors), intercept)


def resolver(columns: Iterable[Hashable]) -> Resolver:
    """Find columns by their exact names, as text."""
    by_text = {str(column): column for column in columns}

    def resolve(name: str) -> Hashable:
        if name not in by_text:
            raise ValueError(no_such_column("The data", name, by_text))
        return by_text[name]

    return resolve


def parse_formula(
    text: str, columns: Sequence[Hashable], resolve: Resolver, own: Collection[str] = ()
) -> Formula:
    """Read a formula, with or without a response. `own` names the user's functions.

    A dot means the `columns` that are not in the response, an offset or a random intercept.
    """
    if not isinstance(text, str):
        raise TypeError(f"formula must be text, such as 'y ~ a + b'; got {type(text).__name__}.")
    try:
        return _parse(text, columns, resolve, own)
    except (FormulaicError, SyntaxError) as error:
        reason = show_quoted(error.args[0]).splitlines()[0].rstrip(".")
        raise ValueError(f"The formula cannot be read: {reason}.") from None
    except RecursionError:
        raise ValueError("The formula cannot be read: it is nested too deeply.") from None


def _parse(
    text: str, columns: Sequence[Hashable], resolve: Resolver, own: Collection[str]
) -> Formula:
    parser = DefaultFormulaParser(feature_flags=DefaultFormulaParser.FeatureFlags.TWOSIDED)
    text, rights = hide_bars(hide_quoted(text))
    tree: Any = parser.get_ast(text)
    bars = _random_factors({name: parser.get_ast(right) for name, right in rights.items()}, resolve)
    random = {name: factor for own in bars.values() for name, factor in own.items()}
    response = None
    if isinstance(tree, ASTNode) and tree.operator.symbol == "~":
        *left, tree = tree.args
        if left and (not isinstance(left[0], Token) or left[0].kind is Token.Kind.VALUE):
            raise ValueError("The formula must have one response to the left of ~.")
        response = _factor(left[0], resolve) if left else None
    offsets = {} if "offset" in own else _offsets(tree, resolve)
    used = columns_of(*offsets.values(), *random.values(), *(response[1:] if response else ()))
    expander = _Expander([name for name in columns if name not in used], resolve, bars)
    expanded = expander.expand(tree)
    offsets = {name: part for name, part in offsets.items() if _take(expanded, name)}
    terms = tuple(sorted(filter(None, expanded.values()), key=len))
    if not terms:
        raise ValueError("The formula has no terms to select from.")
    if slopes := [":".join(term) for term in terms if term[1:] and random.keys() & term]:
        raise ValueError(f"{slopes[0]} asks for a random slope, which gsvb does not fit.")
    factors = {name: expander.factors[name] for term in terms for name in term}
    if response and response[0] in factors:
        raise ValueError(f"The formula has the response {response[0]!r} on both sides.")
    if response and len(outcome := columns_of(response[1])) == 1:
        echoes = [name for name, factor in factors.items() if outcome[0] in columns_of(factor)]
        if echoes:
            warn(f"The response's column {outcome[0]!r} is also a predictor, in {listed(echoes)}.")
    typed, nestings = frozenset(expander.typed), tuple(expander.nestings)
    return Formula(factors, terms, frozenset() in expanded, response, offsets, typed, nestings)


def _random_factors(trees: dict[str, Any], resolve: Resolver) -> dict[str, dict[str, Expression]]:
    """For each bar, one for each term to its right, so that a / b gives those of a and of a:b."""
    expander = _Expander((), resolve, {})
    bars: dict[str, dict[str, Expression]] = {}
    spellings: _Terms = {}
    for bar, tree in trees.items():
        terms = [spellings.setdefault(*each) for each in expander.expand(tree).items() if each[0]]
        if not terms:
            raise ValueError("A random intercept needs a column after its bar, as in (1 | site).")
        bars[bar] = {
            f"(1 | {':'.join(term)})": Call("|", tuple(expander.factors[name] for name in term))
            for term in terms
        }
    return bars


def _offsets(tree: Any, resolve: Resolver) -> dict[str, Expression]:
    """What stands inside each offset(...), by the name of the whole."""
    offsets, nodes = {}, [tree]
    while nodes:
        node = nodes.pop()
        if isinstance(node, ASTNode):
            nodes.extend(reversed(list(node.args)))
        elif node.kind is Token.Kind.PYTHON:
            match _factor(node, resolve):
                case name, Call("offset", arguments, keywords):
                    if len(arguments) != 1 or keywords:
                        raise ValueError(f"In {name}, offset takes one argument.")
                    offsets[name] = arguments[0]
    return offsets


def _take(terms: _Terms, offset: str) -> bool:
    """Remove an offset from among the terms, and say whether it was there."""
    found = terms.pop(frozenset([offset]), None) is not None
    if any(offset in key for key in terms):
        raise ValueError(f"{offset} has no coefficient, so it cannot be part of an interaction.")
    return found


def _factor(token: Token, resolve: Resolver) -> tuple[str, Expression]:
    if token.kind is Token.Kind.NAME:
        expression: Expression = Column(resolve(plain_name(token.token)))
    else:
        if token.source and token.source_end:  # `token.token` has lost its spare parentheses
            check_precedence(token.source[token.source_start : token.source_end + 1].strip("{}"))
        expression = parse_expression(token.token, resolve)
    name = str(expression.name) if isinstance(expression, Column) else show_quoted(token.token)
    return name, expression


class _Expander:
    """Expands a tree of operators, and collects the factors that it meets."""

    def __init__(
        self,
        others: Sequence[Hashable],
        resolve: Resolver,
        bars: Mapping[str, dict[str, Expression]],
    ) -> None:
        self.others = others
        self.bars = bars
        self.resolve = resolve
        self.factors: dict[str, Expression] = {}
        self.typed: set[str] = set()
        self.nestings: list[tuple[str, str]] = []
        self.dotted = False

    def expand(self, node: Any) -> _Terms:
        # A long sum leans left; walking down it in a loop keeps the recursion shallow.
        steps = []
        while isinstance(node, ASTNode) and len(operands := list(node.args)) == 2:
            steps.append((node.operator.symbol, operands[1]))
            node = operands[0]
        terms = self._leaf(node)
        for symbol, operand in reversed(steps):
            if symbol in ("**", "^"):
                base, terms = terms, _power(terms, operand)
                if int(operand.token) > 1:
                    self._review(symbol, base, base, operand.token)
            else:
                right = self.expand(operand)
                self._review(symbol, terms, right)
                terms = _combine(symbol, terms, right)
            check_limit("The formula", len(terms), MAX_TERMS, "terms")
        return terms

    def _review(self, symbol: str, left: _Terms, right: _Terms, power: str = "2") -> None:
        """Warn of an operator that looks like arithmetic, and that here does nothing."""
        if symbol == "-" and not self.dotted and (terms := list(filter(None, right.values()))):
            if not any(key in left for key in right if key):
                warn(
                    f"The formula removes {listed(map(':'.join, terms))}, which it did not hold. "
                    "For a difference, write I(a - b)."
                )
        elif symbol not in ("+", "-") and (first := _sole(left)) and (second := _sole(right)):
            if symbol == "/":
                self.nestings.append((first, second))
            elif first == second and first in self.typed:
                warn(
                    f"In a formula, {symbol} makes interactions, and that of {first} with itself "
                    f"is only {first}. For the power, write I({first} ** {power})."
                )

    def _leaf(self, node: Any) -> _Terms:
        if isinstance(node, ASTNode):
            if node.operator.symbol == ".":
                self.dotted = True
                return self._named((str(name), Column(name)) for name in self.others)
            terms = self.expand(next(iter(node.args)))
            self._review(node.operator.symbol, {}, terms)
            return terms if node.operator.symbol == "+" else {}
        if node.token in self.bars:
            return self._named(self.bars[node.token].items())
        if node.kind is not Token.Kind.VALUE:
            name, expression = _factor(node, self.resolve)
            self.typed.add(name)
            return self._named([(name, expression)])
        if node.token != "1":
            raise ValueError(
                f"The formula holds the bare value {node.token}. Put arithmetic inside I(...), "
                "and an unusual column name between backticks."
            )
        return {frozenset(): ()}

    def _named(self, factors: Iterable[tuple[str, Expression]]) -> _Terms:
        terms: _Terms = {}
        for name, expression in factors:
            if self.factors.setdefault(name, expression) != expression:
                raise ValueError(f"{name!r} is both a column and an expression; rename the column.")
            terms[frozenset([name])] = (name,)
        return terms


def _sole(terms: _Terms) -> str | None:
    """The one factor that some terms hold, if they hold just one."""
    names = {name for term in terms.values() for name in term} if len(terms) <= 2 else ()
    return next(iter(names)) if len(names) == 1 else None


def _combine(symbol: str, left: _Terms, right: _Terms) -> _Terms:
    """Apply a binary operator, reusing `left`."""
    if symbol == ":":
        return _products(left, right)
    if symbol == "in":
        return _combine("/", right, left)
    if symbol == "-":
        for key in right:
            left.pop(key, None)
        return left
    if symbol == "*":
        right = _combine("+", dict(right), _products(left, right))
    elif symbol == "/":
        parents = tuple(dict.fromkeys(name for term in left.values() for name in term))
        right = _products({frozenset(parents): parents}, right)
    for key, term in right.items():
        left.setdefault(key, term)
    return left


def _products(left: _Terms, right: _Terms) -> _Terms:
    check_limit("The formula", len(left) * len(right), 50 * MAX_TERMS, "products of terms")
    products: _Terms = {}
    for first_key, first in left.items():
        for second_key, second in right.items():
            if (key := first_key | second_key) not in products:
                products[key] = tuple(dict.fromkeys(first + second))
        check_limit("The formula", len(products), MAX_TERMS, "terms")
    return products


def _power(base: _Terms, exponent: Any) -> _Terms:
    if not isinstance(exponent, Token) or not exponent.token.isdecimal():
        raise ValueError(
            "In a formula, the power after ** must be a positive whole number, as it makes "
            "interactions. Put arithmetic inside I(...)."
        )
    terms = base
    for _ in range(int(exponent.token) - 1):
        terms, previous = _products(terms, base), terms
        if len(terms) == len(previous):
            break
    return terms
