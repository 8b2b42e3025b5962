"""The summary of a study that computes its answers, and so has nothing to average."""

import pandas as pd

from theory_checks._runner.settings import Settings
from theory_checks._runner.study import Tables


def split_rows(rows: pd.DataFrame, settings: Settings) -> Tables:
    """A table for each value of the column ``table``, with the columns that it uses."""
    rows = rows.drop(columns="seed")
    return {
        str(name): own.drop(columns="table").dropna(axis=1, how="all").reset_index(drop=True)
        for name, own in rows.groupby("table", sort=False)
    }
