"""How often a fit's notes accuse a model that is right."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import gsvb
from gsvb._model.families import FAMILIES
from theory_checks._runner.study import Row, Tables
from theory_checks._simulate import simulate_design
from theory_checks.studies import Cell, Settings, Study, Verdict, grid
from theory_checks.studies._shared.bands import mean_table
from theory_checks.studies._shared.rules import Checks, check_range

# A few words of each note that says the model is wrong.
_NOTES = {"small_effects": "many small effects", "overdispersed": "overdispersed"}
_NOTES |= {"filling": "may stand in"}
_KINDS = {  # the intercept, and the size of a true group's effect on the predictor
    "ordinary": (0.0, 0.5),
    "null": (0.0, 0.0),
    "weak": (0.0, 0.15),
    "strong": (0.0, 3.0),  # which all but separates two classes
    "rare": (-3.5, 0.5),
    "large": (16.0, 0.3),  # of a binomial response, out of ten million trials
}
_MOST_FALSE = 0.02


@dataclass(frozen=True)
class NotesSettings(Settings):
    """`replicates` is for each family and kind of problem. Each draws its size and design."""

    replicates: int = 100


def cells(settings: NotesSettings) -> list[Row]:
    """One cell for each data set."""
    return [*grid(replicate=range(settings.replicates), family=FAMILIES, kind=_KINDS)]


def run(cell: Cell, settings: NotesSettings) -> Iterator[Row]:
    """Up to three groups are true. Gaps, in a third of the fits, are in columns that are not."""
    rng, family = np.random.default_rng(cell.seed), cell["family"]
    n, M, m = (int(rng.choice(each)) for each in ([60, 200, 800], [8, 30, 200], [1, 1, 3]))
    X = simulate_design(n, M * m, m, setting=int(rng.integers(1, 3)), random_state=rng)
    (intercept, size), true = _KINDS[cell["kind"]], m * int(rng.integers(1, 4))
    is_binary, options = family == "binomial", dict[str, Any]()
    size *= 4 if is_binary and size > 1 else 0.4 if family != "gaussian" and size > 1 else 1
    effects = X[:, :true] @ rng.choice([-size, size], true) / np.sqrt(m)
    if is_binary and intercept > 0:
        y, options = rng.binomial(10**7, 1 / (1 + np.exp(-effects))), {"trials": 10**7}
    else:
        y = FAMILIES[family].with_dispersion(0.5).draw(intercept + effects, np.ones(n), rng)
    if cell["replicate"] % 3 == 0:
        X[:, true:] = np.where(rng.random(X[:, true:].shape) < 0.03, np.nan, X[:, true:])
    with warnings.catch_warnings(action="ignore"):
        fit = gsvb.fit(X, y, m, family=family, missing="mean", average=False, **options)
    yield {name: float(any(words in note for note in fit.notes)) for name, words in _NOTES.items()}


def summarise(rows: pd.DataFrame, settings: NotesSettings) -> Tables:
    """The share of fits with each note."""
    return {
        "families": mean_table(rows, ["family"], *_NOTES),
        "kinds": mean_table(rows, ["kind"], *_NOTES),
        "both": rows.groupby(["family", "kind"], as_index=False)[list(_NOTES)].mean(),
    }


def judge(tables: Tables) -> Verdict:
    """Each note must be rare in every family, and in every kind of problem."""
    lines, checks = pd.concat([tables["families"], tables["kinds"]]), Checks()
    for name, words in _NOTES.items():
        claim = f"The share of right models whose notes say {words!r}"
        checks |= check_range(claim, lines, name, high=_MOST_FALSE)
    return Verdict.from_checks(checks)


STUDY = Study(
    name="notes",
    about="How often do a fit's notes raise a false alarm?",
    full=NotesSettings(),
    quick=NotesSettings(replicates=1),
    cells=cells,
    run=run,
    summarise=summarise,
    judge=judge,
    figures={},
)
