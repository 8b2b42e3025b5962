"""What is shown of a fit: sentences and tables, as text or as HTML."""

from collections.abc import Hashable, Sequence
from html import escape
from textwrap import fill
from typing import TypeAlias

import numpy as np
import pandas as pd

from gsvb._inputs.wording import counted, listed
from gsvb._numerics.types import FloatArray
from gsvb._results.average import Average

Report: TypeAlias = list[str | pd.DataFrame]

NO_AVERAGE = (
    "This fit was stored by an earlier version of gsvb, so it lacks pip and signals. They need "
    "the data: fit it again."
)
LEVEL = 0.95
PARTS = ["groups", "background", "noise"]
_SHOWN = 10
_MOST_SHOWN = 30
_MOST_RIVALS = 5
_FORMAT = "{:.3g}".format


def findings(summary: pd.DataFrame, average: Average | None) -> Report:
    """The signals, the selected groups that have rivals, and the most probable groups."""
    names, inclusion = list(summary.index), summary["inclusion"].to_numpy()
    table = summary.filter(["pip", "inclusion", "size", "norm", "lower", "upper"])
    count = min(max(_SHOWN, int(np.count_nonzero(inclusion > 0.5))), _MOST_SHOWN)
    leading = table.sort_values(table.columns[0], ascending=False, kind="stable")[:count]
    title = f"The {count} most probable groups:" if count < len(table) else "The groups:"
    if average is None:
        return [title, leading, NO_AVERAGE]
    return [*signal_report(average, names, inclusion), title, leading]


def signal_report(
    average: Average, names: Sequence[Hashable], inclusion: FloatArray, level: float = LEVEL
) -> Report:
    """The signals at a level, and a sentence on each selected group that has rivals."""
    table = average.table(names, level)
    if table.empty:
        report: Report = [f"No signal reaches probability {level:g}."]
    elif (table["groups"].map(len) == 1).all():
        members = listed(table["likeliest"], _MOST_SHOWN)
        report = [
            f"{counted(len(table), 'signal')} at level {level:g}, in one group each: {members}."
        ]
    else:
        shown = table.assign(groups=table["groups"].map(_members))[:_MOST_SHOWN]
        shown.insert(1, "count", table["groups"].map(len))
        report = [f"{counted(len(table), 'signal')} at level {level:g}, each in one of its groups:"]
        report.append(shown.drop(columns="likeliest"))
    rivals = list(average.rivals(inclusion, level).items())
    for k, others in rivals[:_MOST_RIVALS]:
        report.append(
            f"Group {names[k]!r} is selected but has rivals, so its pip is {average.pip[k]:.2f}: "
            f"{listed((names[j] for j in others), 3)} could stand in for it."
        )
    if more := len(rivals[_MOST_RIVALS:]):
        report.append(f"There are rivals for {counted(more, 'more selected group')}.")
    return report


def shares(values: Sequence[float]) -> str:
    """A sentence on how the variance divides."""
    parts = ", ".join(f"{name} {value:.0%}" for name, value in zip(PARTS, values, strict=True))
    return f"Shares of the variance: {parts}."


def as_text(report: Report) -> str:
    return "\n".join(
        fill(part, 100, break_on_hyphens=False)
        if isinstance(part, str)
        else part.to_string(float_format=_FORMAT)
        for part in report
    )


def as_html(report: Report) -> str:
    return "".join(
        f"<p>{escape(part)}</p>"
        if isinstance(part, str)
        else part.to_html(float_format=_FORMAT, border=0)
        for part in report
    )


def _members(groups: tuple[Hashable, ...]) -> str:
    return ", ".join(map(str, groups[:3])) + (", ..." if len(groups) > 3 else "")
