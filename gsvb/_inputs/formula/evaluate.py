"""The value of an expression, and what can be known of it beforehand."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np

from gsvb._inputs.formula.expression import Call, Column, Constant, Expression, walk
from gsvb._inputs.formula.limits import MAX_DEGREE, MAX_WIDTH, check_limit
from gsvb._inputs.formula.transforms import BASES, FUNCTIONS, LEARNING

Functions: TypeAlias = Mapping[str, Callable[..., Any]]

_SPLINE = ("df", "knots", "degree")
_SIZE_PARAMETERS = {"bs": _SPLINE, "poly": ("degree",)} | dict.fromkeys(
    ["ns", "cr", "cc"], _SPLINE[:2]
)


def evaluate(expression: Expression, values: Mapping[Hashable, Any], functions: Functions) -> Any:
    """Compute an expression from columns. The first evaluation fills each call's `state`."""
    if isinstance(expression, Constant):
        return expression.value
    if isinstance(expression, Column):
        return values[expression.name]
    arguments = [evaluate(part, values, functions) for part in expression.arguments]
    keywords = {key: evaluate(part, values, functions) for key, part in expression.keywords.items()}
    name = expression.function
    if name in functions:
        return np.asarray(functions[name](*arguments, **keywords))
    if name in LEARNING:
        keywords["_state"] = expression.state
    try:
        with np.errstate(all="ignore"):  # a value that is not finite is reported with its row
            return FUNCTIONS[name](*arguments, **keywords)
    except (TypeError, ValueError, ArithmeticError, LookupError) as error:
        reason = str(error).split("() ")[-1].rstrip(".")
        raise ValueError(f"{name} failed: {reason}") from None


def check_functions(expression: Expression, functions: Functions) -> None:
    """Require known functions, and bases of a permitted size."""
    for part in walk(expression):
        if isinstance(part, Call) and part.function not in functions:
            if part.function == "offset":
                raise ValueError("offset(...) must stand alone, as in 'y ~ x + offset(log(t))'.")
            if part.function not in FUNCTIONS:
                raise ValueError(
                    f"The formula calls {part.function!r}, which is not a known transform. These "
                    "are C, I, bs, ns, cr, cc, poly, center, scale, log, exp, sqrt and NumPy's "
                    "elementwise functions, such as np.tanh."
                )
            _basis_width(part)


def planned_width(expression: Expression, functions: Functions) -> int:
    """About how many columns an expression will make, counting each basis wherever it stands."""
    calls = (part for part in walk(expression) if isinstance(part, Call))
    return max(1, sum(_basis_width(call) for call in calls if call.function not in functions))


def _basis_width(expression: Call) -> int:
    """From its arguments alone; zero for what is no basis."""
    if expression.function not in BASES:
        return 0
    name = expression.function
    given = dict(zip(_SIZE_PARAMETERS[name], expression.arguments[1:], strict=False))
    given |= {key: part for key, part in expression.keywords.items() if key in _SPLINE}
    sizes = {key: _size(name, key, part) for key, part in given.items()}
    check_limit(f"The degree of {name}", sizes.get("degree", 0), MAX_DEGREE, "degrees")
    width = max(sizes.get("df", 1), sizes.get("knots", 0) + sizes.get("degree", 0))
    check_limit(f"The basis {name}", width, MAX_WIDTH, "columns")
    return width


def _size(function: str, parameter: str, argument: Expression) -> int:
    if isinstance(argument, Constant):
        if argument.value is None:
            return 0
        if parameter == "knots" and isinstance(argument.value, tuple):
            return len(argument.value)
        if (function, parameter) == ("ns", "knots") and isinstance(argument.value, int | float):
            return 1
        if parameter != "knots" and isinstance(argument.value, int) and argument.value >= 0:
            return argument.value
    kind = "a list of numbers" if parameter == "knots" else "a whole number"
    raise ValueError(f"The {parameter} of {function} must be written out as {kind}.")
