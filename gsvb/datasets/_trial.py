"""The simulated trial that the README and the book use as their example."""

import numpy as np
import pandas as pd

_N_PATIENTS, _N_NEW = 150, 5
_SITE_EFFECTS = {"east": 0.0, "north": 1.5, "south": -1.0, "west": 0.5}


def load_trial(*, new: bool = False) -> pd.DataFrame:
    """A simulated trial of 150 patients, which needs no download.

    The response ``y`` depends on ``site``, on ``age`` through a curve, and on the first of six
    panels of three assays, ``a1`` to ``a3``. The ``dose`` and the other panels, ``b1`` to ``f3``,
    have no effect. The command ``gsvb example`` writes the same data as CSV files.

    Parameters
    ----------
    new : bool
        Give five further patients instead, without their responses, to predict.

    Returns
    -------
    DataFrame
    """
    return trial_files()["new.csv" if new else "trial.csv"]


def trial_files() -> dict[str, pd.DataFrame]:
    """Each example file's name and contents."""
    rng = np.random.default_rng(1)
    n = _N_PATIENTS + _N_NEW
    data = pd.DataFrame(
        {
            "site": rng.choice(list(_SITE_EFFECTS), n),
            "age": rng.integers(20, 81, n),
            "dose": rng.uniform(1, 10, n).round(1),
        }
    )
    groups = {name: name for name in data}
    for panel in "abcdef":
        shared = rng.normal(size=n)
        for assay in (1, 2, 3):
            data[f"{panel}{assay}"] = (0.6 * shared + 0.8 * rng.normal(size=n)).round(2)
            groups[f"{panel}{assay}"] = f"panel_{panel}"
    mean = (
        data["site"].map(_SITE_EFFECTS)
        + 1.5 * np.tanh((data["age"] - 50) / 6)
        + data[["a1", "a2", "a3"]] @ [0.8, -0.6, 0.4]
    )
    data.insert(0, "y", (10 + mean + rng.normal(size=n)).round(2))
    return {
        "trial.csv": data[:_N_PATIENTS].copy(),
        "groups.csv": pd.DataFrame(groups.items(), columns=["column", "group"]),
        "new.csv": data[_N_PATIENTS:].drop(columns="y").reset_index(drop=True),
    }
