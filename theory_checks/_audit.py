"""Whether the theorems' hypotheses hold for one design, support and prior."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from decimal import ROUND_CEILING, Context
from typing import Any

import numpy as np
import pandas as pd

from gsvb import Prior, fit
from gsvb._inputs.checks import check_positive
from gsvb._model.prior import check_common_prior
from theory_checks import design
from theory_checks._any_design.certificate import certify
from theory_checks._any_design.truth import Truth
from theory_checks.design._constants import read_support, start_budget
from theory_checks.design._design import read_design

_VERDICTS = {"positive": "holds", "zero": "fails", "undecided": "undecided"}
_SUGGESTED_EXPONENT = 1.5  # b0 = a0 M^u meets the model-size condition for any u > 1
_DEFAULT_PRIOR = Prior()

# A row of the table: the verdict, the lower and upper ends of its numbers, and those in words.
_Row = tuple[str, float, float, str]


@dataclass(frozen=True, eq=False, repr=False)
class Audit:
    """The hypotheses of the contraction and dimension theorems, checked at one size.

    The theorems are asymptotic and their conditions are sufficient, not necessary. A row that
    fails means that they are silent about this problem, not that the fit is poor.

    Attributes
    ----------
    table : DataFrame
        One row per hypothesis: "group size", "lambda", "model size", "sparsity", "phi",
        "phi-bar" and "phi-tilde". `verdict` is "holds", "fails" or "undecided", and `detail`
        gives the numbers in words. `lower` and `upper` hold the same numbers: K, the range of
        lambda, A4 and A3, K', and the three brackets.
    radii : DataFrame
        The radii of contraction divided by H0, for the "prediction", "l2" and "l2,1" losses.
        `upper` comes from the proved lower bounds on the constants, and `lower` from their
        witnesses. They are guarantees only where the hypotheses hold.
    suggested_prior : Prior
        The given prior, changed where needed to meet both conditions on the prior.
    compatibility, uniform_compatibility, sparse_singular_value : Bracket
        phi(S), and phi-bar and phi-tilde at `dimension`.
    dimension : int
        rho times the size of the support, rounded down, and at most M.
    group_norm : float
        ||X||.
    risk_bound, risk_slope : float
        For every truth on the support, `risk_bound` plus `risk_slope` times the sum of its groups'
        norms bounds the risk in prediction, whichever hypotheses fail. The conditions are those of
        the function `risk_bound`. With ``lam="auto"`` they are for `suggested_prior`.
    certificate : float or None
        Given a response, the 95% upper limit of `certify` for the estimate's loss in prediction.
    """

    table: pd.DataFrame
    radii: pd.DataFrame
    suggested_prior: Prior
    compatibility: design.Bracket
    uniform_compatibility: design.Bracket
    sparse_singular_value: design.Bracket
    dimension: int
    group_norm: float
    risk_bound: float = math.inf
    risk_slope: float = 0.0
    certificate: float | None = None

    @property
    def verdict(self) -> str:
        """The worst verdict of any row, which is "fails", else "undecided", else "holds"."""
        found = set(self.table["verdict"])
        return next(word for word in ("fails", "undecided", "holds") if word in found)

    def __repr__(self) -> str:
        rows = [("hypothesis", "verdict", "detail")]
        rows += self.table[["verdict", "detail"]].itertuples(name=None)
        lines = [f"{name:<12}{verdict:<11}{detail}" for name, verdict, detail in rows]
        lines += ["", f"{'loss':<12}radius / H0"]
        lines += [f"{loss:<12}{text}" for loss, text in self._radii_in_words().items()]
        return "\n".join([*lines, "", *self._notes()])

    def _repr_html_(self) -> str:
        tables = [self.table[["verdict", "detail"]], self._radii_in_words().to_frame("radius / H0")]
        parts = [table.rename_axis(None).to_html(border=0) for table in tables]
        return "\n".join([*parts, *(f"<p>{note}</p>" for note in self._notes())])

    def _radii_in_words(self) -> pd.Series:
        return self.radii.apply(lambda row: _radius_in_words(row["lower"], row["upper"]), axis=1)

    def _notes(self) -> list[str]:
        prior = self.suggested_prior
        notes = [
            "A prior that meets both conditions: "
            f"Prior(lam={prior.lam:.6g}, a0={prior.a0:.6g}, b0={prior.b0:.6g})."
        ]
        if self.table["verdict"][["phi", "phi-bar", "phi-tilde"]].eq("undecided").any():
            notes.append("To settle a constant, raise time_limit, and use the method 'auto'.")
        if self.verdict != "holds":
            notes.append("The radii are guarantees only where every hypothesis holds.")
        if self.risk_bound < math.inf:
            which = "that" if self.table["verdict"]["lambda"] == "undecided" else "your"
            least, slope = map(_rounded_up, (self.risk_bound, self.risk_slope))
            notes += [
                f"With {which} prior, the risk in prediction is at most {least} + {slope} times "
                "the sum of the true norms.",
                "That needs only unit noise, and a variational fit that reaches centred_objective.",
            ]
        if self.certificate is not None:
            notes.append(
                "With 95% confidence, the estimate's squared error in prediction, summed over the "
                f"rows, is at most {_rounded_up(self.certificate)}. That needs no true support."
            )
        return notes


def audit(
    X: Any,
    groups: Any,
    support: Iterable[Hashable],
    prior: Prior = _DEFAULT_PRIOR,
    *,
    rho: float = 2,
    time_limit: float = 30,
    method: str = "auto",
    y: Any = None,
    estimate: Any = None,
    noise_variance: float | None = 1.0,
) -> Audit:
    """Check each hypothesis of the contraction and dimension theorems.

    Parameters
    ----------
    X : array, DataFrame or sparse matrix of shape (n, p)
        The design on the scale to which `prior` refers. The theorems take the noise variance
        to be one and have no intercept, and X is neither centred nor standardised here.
    groups : sequence, mapping or int
        One label per column, a mapping from group name to columns, or one group size.
    support : iterable
        The labels of the groups taken to be truly non-zero (S_0).
    prior : Prior
        ``lam="auto"`` depends on the response, so its row is undecided and gives the range.
    rho : float
        The theorems' slowly growing factor, at least 1. The sparse constants are taken at
        rho times the size of the support.
    time_limit : float
        Seconds for the three constants together.
    method : str
        As for `compatibility`. "quick" suits loops over many designs.
    y, estimate, noise_variance
        As for `certify`, whose limit is then reported. With no estimate it is for the fit that has
        this prior and noise variance, no intercept and no standardisation.
    """
    budget = start_budget(time_limit, method)
    check_common_prior(prior, "audit")
    if check_positive("rho", rho) < 1:
        raise ValueError(f"rho must be at least 1; got {rho!r}.")
    matrix, grouping = read_design(X, groups)
    positions = read_support(support, grouping).tolist()
    count, largest, size = len(grouping), int(grouping.sizes.max()), len(positions)
    if count < 2:
        raise ValueError("The audit needs at least two groups: the theorems' rates use log M.")
    if y is None and estimate is not None:
        raise ValueError("To certify an estimate, audit needs the response y too.")
    if y is not None and estimate is None:
        plain: dict[str, Any] = {"intercept": False, "standardize": False}
        estimate = fit(X, y, groups, prior=prior, noise_variance=noise_variance, **plain)
    limit = None if y is None else certify(X, y, groups, estimate, noise_variance=noise_variance)
    labels = [grouping.names[k] for k in positions]
    dimension = min(math.floor(rho * size + 1e-9), count)

    def options(share: float) -> dict[str, Any]:
        return {"time_limit": max(share * budget.seconds, 1e-3), "method": method}

    names = [grouping.names[k] for k in grouping.codes]
    norm = design.group_norm(matrix, names)
    singular = design.sparse_singular_value(matrix, names, dimension, **options(1 / 3))
    uniform = design.uniform_compatibility(matrix, names, dimension, **options(1 / 2))
    compatibility = design.compatibility(matrix, names, labels, **options(1))
    rows = {
        "group size": _constant_row("m log m <= K log M", "K", largest, largest, count),
        "lambda": _lambda_row(prior, norm, largest, count),
        "model size": _model_size_row(prior, count),
        "sparsity": _constant_row("m log s <= K' log M", "K'", largest, size, count),
        "phi": _bracket_row("phi(S)", compatibility),
        "phi-bar": _bracket_row(f"phi-bar({dimension})", uniform),
        "phi-tilde": _bracket_row(f"phi-tilde({dimension})", singular),
    }
    columns = ["verdict", "lower", "upper", "detail"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("hypothesis")
    radii = _radii(uniform, singular, rho * size, count, norm)
    suggested = _suggest(prior, rows["lambda"], rows["model size"], count)
    fixed = suggested if isinstance(prior.lam, str) else prior
    truth = Truth.of(matrix, grouping, np.zeros(matrix.shape[1]), fixed, positions)
    # The cost of a truth is at most that of zero, plus its norms times the slab's steepest slope.
    terms = truth.models().best_terms(cost := truth.cost())
    steepest = truth.lam * ((truth.df + largest) / math.sqrt(4 * truth.df) if truth.df else 1)
    risk = terms.bound(cost), float(terms.slope * steepest)
    constants = compatibility, uniform, singular
    return Audit(table, radii, suggested, *constants, dimension, norm, *risk, limit)


def _rounded_up(bound: float) -> str:
    return f"{float(Context(prec=3, rounding=ROUND_CEILING).create_decimal(bound)):g}"


def _constant_row(condition: str, symbol: str, largest: int, argument: int, count: int) -> _Row:
    """At one size some constant always exists, so the row reports the least that will do."""
    constant = largest * math.log(argument) / math.log(count)
    return "holds", constant, constant, f"{condition} with {symbol} = {constant:.3g}"


def _lambda_row(prior: Prior, norm: float, largest: int, count: int) -> _Row:
    low, high = norm / count ** (1 / largest), 6 * norm * math.sqrt(math.log(count))
    span = f"[{low:.4g}, {high:.4g}]"
    if isinstance(prior.lam, str):
        return "undecided", low, high, f"lam='auto' depends on y; it must lie in {span}"
    if prior.df:
        return "fails", low, high, f"the slab must be the paper's, not a t, with lam in {span}"
    # An end of the range, computed by the user in another order, still counts as inside.
    if low * (1 - 1e-12) <= prior.lam <= high * (1 + 1e-12):
        return "holds", low, high, f"lam = {prior.lam:.4g} is in {span}"
    side = "below" if prior.lam < low else "above"
    return "fails", low, high, f"lam = {prior.lam:.4g} is {side} {span}"


def _model_size_row(prior: Prior, count: int) -> _Row:
    """pi(s) / pi(s - 1) = (M - s + 1) a0 / (s b0) must lie between M^-A3 and M^-A4, A4 > 0.

    The free factors A1 and A2 are fixed at one; otherwise every prior would pass at one size.
    """
    b0 = count if prior.b0 is None else float(prior.b0)
    exponent = (math.log(b0) - math.log(prior.a0)) / math.log(count)
    a4, a3 = round(exponent - 1, 12) + 0.0, exponent + 1
    if a4 > 0:
        return "holds", a4, a3, f"pi(s)/pi(s-1) is in [M^-A3, M^-A4], A3 = {a3:.3g}, A4 = {a4:.3g}"
    ratio = count * prior.a0 / b0
    return "fails", a4, a3, f"pi(1)/pi(0) = {ratio:.3g}, so A4 = {a4:.3g}; it must be above 0"


def _bracket_row(name: str, bracket: design.Bracket) -> _Row:
    if bracket.status == "zero":
        detail = f"{name} = 0 to rounding, by a null vector"
    else:
        detail = f"{bracket.lower:.4g} <= {name} <= {bracket.upper:.4g}"
    return _VERDICTS[bracket.status], bracket.lower, bracket.upper, detail


def _radii(
    uniform: design.Bracket, singular: design.Bracket, groups: float, count: int, norm: float
) -> pd.DataFrame:
    """The three radii of the contraction theorem, where `groups` is rho s_0."""
    rate = math.sqrt(groups * math.log(count))

    def ends(numerator: float, bracket: design.Bracket, power: int) -> list[float]:
        upper = 0.0 if bracket.status == "zero" else bracket.upper
        return [numerator / end**power if end else math.inf for end in (upper, bracket.lower)]

    rows = {
        "prediction": ends(rate, uniform, 1),
        "l2": ends(rate / norm, singular, 2),
        "l2,1": ends(rate * math.sqrt(groups) / norm, uniform, 2),
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["lower", "upper"])
    return table.rename_axis("loss")


def _radius_in_words(lower: float, upper: float) -> str:
    if math.isinf(upper):
        return "infinite" if math.isinf(lower) else f"at least {lower:.3g}; no upper bound proved"
    return " to ".join(dict.fromkeys([f"{lower:.3g}", f"{upper:.3g}"]))


def _suggest(prior: Prior, slab: _Row, model_size: _Row, count: int) -> Prior:
    """Change only what does not hold, to values that still hold when they are printed."""
    verdict, low, high, _ = slab
    if verdict != "holds":
        too_large = not isinstance(prior.lam, str) and prior.lam > high
        prior = replace(
            prior, lam=float(f"{0.999 * high if too_large else 1.001 * low:.4g}"), df=None
        )
    if model_size[0] != "holds":
        return replace(prior, b0=float(f"{prior.a0 * count**_SUGGESTED_EXPONENT:.4g}"))
    return replace(prior, b0=prior.b0 or count)
