"""`gsvb fit`. Libraries are imported where they are used, so that the help is quick."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from gsvb._cli.options import DataOptions, FileOptions, Level, Overwrite, with_option_sets

if TYPE_CHECKING:
    from gsvb._inputs.files import Dataset
    from gsvb._results.posterior import Posterior


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """The arguments of `gsvb.fit` that the command offers."""

    family: Annotated[
        Literal["gaussian", "binomial", "poisson"],
        Option(metavar="NAME", help="gaussian, binomial or poisson."),
    ] = "gaussian"
    covariance: Annotated[
        Literal["block", "diagonal"],
        Option(metavar="NAME", help="Within each group: block or diagonal."),
    ] = "block"
    lam: Annotated[
        float | None, Option(metavar="RATE", help="The slab's rate.  [default: learnt]")
    ] = None
    always_in: Annotated[
        list[str] | None, Option(metavar="GROUP", help="Never select this group out. Repeatable.")
    ] = None
    offset: Annotated[
        str | None, Option(metavar="COLUMN", help="A known term, such as a log exposure.")
    ] = None
    weights: Annotated[str | None, Option(metavar="COLUMN", help="Frequency weights.")] = None
    no_intercept: Annotated[bool, Option("--no-intercept", help="Fit no intercept.")] = False
    max_iter: Annotated[int, Option(metavar="N", help="The most sweeps for each start.")] = 1000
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

    check_level(level)
    if out is not None:
        report.check_folder(out, overwrite, inputs=[source.data, source.groups])
    if source.response is None and "~" not in (source.formula or "").lstrip(" ~"):
        raise ValueError("Name the response with --response, or in a formula such as 'y ~ a + b'.")
    extras = [name for name in (model.offset, model.weights) if name is not None]
    data = source.read(
        files, extras=extras, wanted=model.always_in or (), intercept=not model.no_intercept
    )
    posterior = _fit(data, model)
    try:  # the files come first, since printing fails once a reader such as `head` has left
        if out is not None:
            report.write_folder(posterior, out, level)
    finally:
        print(report.selection(posterior, len(data.frame), level))
    if out is not None:
        print(f"\nThe tables, plots and saved fit are in {out}.")


def _fit(data: "Dataset", model: ModelOptions) -> "Posterior":
    from gsvb._fit import fit
    from gsvb._model.prior import Prior

    return fit(
        *data.for_fit(model.family),
        data.groups,
        family=model.family,
        covariance=model.covariance,
        prior=Prior() if model.lam is None else Prior(lam=model.lam),
        intercept=data.formula.intercept,
        always_in=[data.find_group(name) for name in model.always_in or ()],
        offset=data.extras.get(model.offset or ""),
        sample_weight=data.extras.get(model.weights or ""),
        max_iter=model.max_iter,
        progress=model.progress,
    )
