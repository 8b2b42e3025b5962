"""`gsvb predict`. Libraries are imported where they are used, so that the help is quick."""

from collections.abc import Hashable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from typer import Argument, Option

from gsvb._cli.options import FileOptions, Level, Overwrite, with_option_sets

if TYPE_CHECKING:
    from gsvb._inputs.encoding import Encoding

_NO_OFFSET = "0"


@with_option_sets
def predict_command(
    *,
    fit: Annotated[
        Path, Argument(metavar="FIT", help="A saved fit, or the --out folder that holds one.")
    ],
    data: Annotated[
        Path, Argument(metavar="DATA", help="New rows, with the fit's columns in any order.")
    ],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Write the CSV here instead of printing it.")
    ] = None,
    overwrite: Overwrite = False,
    interval: Annotated[
        Literal["response", "mean"],
        Option(metavar="KIND", help="Limits for a new 'response', or for its 'mean'."),
    ] = "response",
    level: Level = 0.95,
    label: Annotated[
        str | None, Option(metavar="COLUMN", help="Copy this column, to identify the rows.")
    ] = None,
    offset: Annotated[
        str | None,
        Option(metavar="COLUMN", help="The offset, or 0 for none.  [default: the fit's own]"),
    ] = None,
    trials: Annotated[
        str | None,
        Option(metavar="COLUMN", help="The trials, or one number.  [default: the fit's own]"),
    ] = None,
    unseen: Annotated[
        Literal["error", "average"],
        Option(metavar="RULE", help="For a level that the fit never saw: 'error' or 'average'."),
    ] = "error",
    files: FileOptions,
) -> None:
    """Print each new row's prediction and interval as CSV.

    \b
    gsvb predict results new.csv --out predictions.csv
    """
    import pandas as pd

    from gsvb._cli.report import SAVED_FIT
    from gsvb._inputs.files import check_target, check_writable, csv_text, read_new_rows, write_csv
    from gsvb._results.posterior import load

    fit = fit / SAVED_FIT if fit.is_dir() else fit
    if out is not None:
        check_target(out, overwrite, inputs=[fit, data])
        check_writable(out.parent)
    posterior = load(fit)
    numeric = _needed_columns(posterior._encoding, fit, offset)
    imputer = posterior._encoding.imputer
    given = int(trials) if trials is not None and trials.isdecimal() else trials
    if interval == "response":
        numeric |= _trial_columns(posterior._encoding, given)
    frame, labels = read_new_rows(
        data,
        numeric,
        labels=label,
        drop_missing=files.drop_missing,
        keep_missing=imputer is not None,
        layout=files.layout(),
    )
    known = 0 if offset == _NO_OFFSET else offset
    if interval == "mean":
        table = posterior.mean_interval(frame, level, offset=known, unseen=unseen)
    else:
        counts = posterior._encoding.new_trials(frame, given, len(frame))
        table = posterior.predictive_interval(
            frame, level, offset=known, unseen=unseen, trials=counts
        )
        if counts is not None:  # on the scale of the prediction, which is a probability
            table = table.div(counts, axis=0).assign(trials=pd.array(counts, "Int64"))
    table = table.reset_index(drop=True)
    table.insert(0, "prediction", posterior.predict(frame, known, unseen=unseen))
    table.insert(0, labels.name, labels.to_numpy(), allow_duplicates=True)
    if out is None:
        print(csv_text(table), end="")
    else:
        write_csv(table, out)


def _trial_columns(encoding: "Encoding", given: int | str | None) -> dict[Hashable, bool]:
    if given is None and encoding.trials is not None:
        return {name: span is not None for name, span in encoding.trials.ranges.items()}
    return {given: True} if isinstance(given, str) else {}


def _needed_columns(encoding: "Encoding", fit: Path, offset: str | None) -> dict[Hashable, bool]:
    """The raw columns that a fit and its offset use, and whether each is numeric."""
    if encoding.column_names is None:
        raise ValueError(
            f"{fit} was fitted to an array, so it has no column names to match in a file. "
            "Fit a DataFrame, or predict from Python."
        )
    needed = encoding.variables
    if offset is None and encoding.offset is not None:
        needed |= {name: span is not None for name, span in encoding.offset.ranges.items()}
    elif offset not in (None, _NO_OFFSET):
        needed[offset] = True
    return needed
