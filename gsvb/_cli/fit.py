"""`gsvb fit`. Libraries are imported where they are used, so that the help is quick."""

import math
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import BadParameter, Option

from gsvb._cli.options import DataOptions, FileOptions, Level, Overwrite, with_option_sets

if TYPE_CHECKING:
    from gsvb._inputs.files import Dataset
    from gsvb._inputs.formula.response import Support
    from gsvb._results.posterior import Posterior


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """The arguments of `gsvb.fit` that the command offers."""

    family: Annotated[
        str,
        Option(metavar="NAME", help="gaussian, binomial, poisson, negative_binomial or gamma."),
    ] = "gaussian"
    covariance: Annotated[
        Literal["block", "diagonal"],
        Option(metavar="NAME", help="Within each group: block or diagonal."),
    ] = "block"
    lam: Annotated[
        float | None, Option(metavar="RATE", help="Use the paper's slab, at this rate.")
    ] = None
    b0: Annotated[
        str | None,
        Option(
            metavar="ODDS",
            help="Prior odds against a group, or 'auto'.  [default: auto; with --lam, the number "
            "of groups]",
        ),
    ] = None
    prior_weight: Annotated[
        list[str] | None,
        Option(metavar="GROUP=FACTOR", help="Multiply a group's prior odds. Repeatable."),
    ] = None
    standardize: Annotated[
        Literal["columns", "shared", "groups", "none"],
        Option(
            metavar="RULE",
            help="Scale the 'columns', with a scale 'shared' in each group, as orthonormal "
            "'groups', or 'none'.",
        ),
    ] = "columns"
    always_in: Annotated[
        list[str] | None, Option(metavar="GROUP", help="Never select this group out. Repeatable.")
    ] = None
    offset: Annotated[
        str | None, Option(metavar="COLUMN", help="A known term, such as a log exposure.")
    ] = None
    weights: Annotated[str | None, Option(metavar="COLUMN", help="Frequency weights.")] = None
    trials: Annotated[
        str | None,
        Option(metavar="COLUMN", help="Trials, if the response counts successes."),
    ] = None
    background: Annotated[
        bool, Option("--background", help="Give every column a small effect too (gaussian).")
    ] = False
    overlap: Annotated[bool, Option("--overlap", help="Let groups share columns.")] = False
    bilevel: Annotated[bool, Option("--bilevel", help="Select within groups too.")] = False
    missing: Annotated[
        Literal["error", "drop", "mean"],
        Option(metavar="RULE", help="For missing values, in new rows too: error, drop or mean."),
    ] = "error"
    no_intercept: Annotated[bool, Option("--no-intercept", help="Fit no intercept.")] = False
    max_iter: Annotated[int, Option(metavar="N", help="The most sweeps for each start.")] = 1000
    threads: Annotated[
        int | None, Option(metavar="N", help="The most cores to use.  [default: all]")
    ] = None
    progress: Annotated[bool, Option("--progress", help="Show the sweeps as they run.")] = False


@with_option_sets
def fit_command(
    *,
    source: DataOptions,
    model: ModelOptions,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write the tables, plots and saved fit here.")
    ] = None,
    overwrite: Overwrite = False,
    level: Level = 0.95,
    files: FileOptions,
) -> None:
    """Fit a model to a table, and print the selected groups.

    \b
    gsvb fit data.csv --response y --groups groups.csv --out results
    gsvb fit data.csv --formula "y ~ site + bs(age, df=4)" --family poisson
    """
    from gsvb._cli import report
    from gsvb._inputs.checks import check_level
    from gsvb._inputs.formula.response import Support
    from gsvb._inputs.wording import listed
    from gsvb._model.families import FAMILIES

    check_level(level)
    if model.family not in FAMILIES:  # which the help does not wait to import
        raise BadParameter(
            f"{model.family!r} is not one of {listed(FAMILIES)}.", param_hint="'--family'"
        )
    family = Support(model.family, FAMILIES[model.family].support)
    if out is not None:
        report.check_folder(out, overwrite, inputs=[source.data, source.groups])
    if source.response is None and "~" not in (source.formula or "").lstrip(" ~"):
        raise ValueError("Name the response with --response, or in a formula such as 'y ~ a + b'.")
    extras = [name for name in (model.offset, model.weights, model.trials) if name is not None]
    weights = dict(map(_prior_weight, model.prior_weight or ()))
    wanted = [*(model.always_in or ()), *weights]
    if model.trials is not None and family.support != "classes":
        raise ValueError("--trials needs --family binomial.")
    data = source.read(
        files,
        extras=extras,
        wanted=wanted,
        intercept=not model.no_intercept,
        overlap=model.overlap,
        missing=model.missing,
        weights=model.weights,
    )
    posterior = _fit(data, model, family, weights)
    try:  # the files come first, since printing fails once a reader such as `head` has left
        if out is not None:
            report.write_folder(posterior, out, level)
    finally:
        print(report.selection(posterior, len(data.frame), level))
    if out is not None:
        print(f"\nThe tables, plots and saved fit are in {out}.")


def _prior_weight(text: str) -> tuple[str, float]:
    name, _, factor = text.rpartition("=")  # a formula's term may hold "=" too
    if not name.strip():
        raise ValueError(f"--prior-weight takes a group and a factor, as in dose=10; got {text!r}.")
    return name.strip(), _number(f"The factor in --prior-weight {text}", factor)


def _number(what: str, text: str, kinds: str = "a positive number") -> float:
    with suppress(ValueError):
        if 0 < float(text) < math.inf:
            return float(text)
    raise ValueError(f"{what} must be {kinds}; got {text!r}.")


def _fit(
    data: "Dataset", model: ModelOptions, family: "Support", weights: dict[str, float]
) -> "Posterior":
    from gsvb._fit import fit
    from gsvb._model.prior import Prior

    b0: Any = model.b0
    if b0 not in (None, "auto"):
        b0 = _number("--b0", b0, "a positive number or 'auto'")
    prior = Prior(
        lam="auto" if model.lam is None else model.lam,
        b0=b0,
        weights={data.find_group(name): factor for name, factor in weights.items()},
    )
    return fit(
        *data.for_fit(family, model.trials is not None),
        data.groups,
        family=model.family,
        covariance=model.covariance,
        prior=prior,
        standardize={"columns": True, "none": False}.get(model.standardize, model.standardize),
        intercept=data.formula.intercept,
        always_in=[data.find_group(name) for name in model.always_in or ()],
        offset=data.extras.get(model.offset or ""),
        sample_weight=data.extras.get(model.weights or ""),
        trials=data.extras.get(model.trials or ""),
        max_iter=model.max_iter,
        progress=model.progress,
        background=model.background,
        threads=model.threads,
        overlap=model.overlap,
        bilevel=model.bilevel,
    )
