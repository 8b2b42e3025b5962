"""Figures printed in Komodromos et al., arXiv:2309.10378, to be shown beside ours."""

import pandas as pd

from theory_checks.studies._shared.comparison import SCENARIO

# Median seconds in Settings 1 to 4. The small-scale table heads its last two blocks "Binom.
# s=10"; they are read as its caption and the figure that it refers to describe them.
_SECONDS: dict[tuple[str, int, int, int, int], dict[str, list[float | None]]] = {
    ("gaussian", 200, 1000, 5, 5): {
        "GSVB-D": [5.1, 5.1, 5.5, 5.8],
        "GSVB-B": [1.4, 1.7, 1.8, 2.7],
        "MCMC": [2235, 2235, 2220, 2265],
        "SSGL": [371, 393, 418, 415],
    },
    ("gaussian", 200, 1000, 5, 10): {
        "GSVB-D": [10.2, 10.1, 16.9, 12.0],
        "GSVB-B": [2.9, 2.8, 8.8, 3.6],
        "MCMC": [3105, 2820, 2805, 2805],
        "SSGL": [368, 397, 362, 417],
    },
    ("binomial", 400, 1000, 5, 5): {
        "GSVB-D": [None, 5.0, 4.5, 3.7],
        "GSVB-B": [None, 5.6, 5.1, 5.0],
        "MCMC": [None, 4260, 4740, 4140],
    },
    ("poisson", 400, 1000, 5, 2): {
        "GSVB-D": [3.6, 3.3, 3.1, 3.4],
        "GSVB-B": [12.5, 10.1, 15.5, 13.3],
        "MCMC": [4140, 3780, 4740, 4440],
    },
    ("gaussian", 500, 5000, 10, 10): {
        "GSVB-D": [51.1, 50.0, 55.2, 342],
        "GSVB-B": [51.8, 51.6, 58.3, 348],
        "SSGL": [63, 50.8, 61, 84],
    },
    ("gaussian", 500, 5000, 10, 20): {
        "GSVB-D": [173, 171, 454, 939],
        "GSVB-B": [173, 173, 462, 1123],
        "SSGL": [162, 76, 126, 136],
    },
    ("binomial", 1000, 5000, 5, 5): {
        "GSVB-D": [None, 218, 144, 167],
        "GSVB-B": [None, 203, 189, 135],
        "SSGL": [None, 174, 213, 160],
    },
    ("poisson", 1000, 5000, 5, 3): {
        "GSVB-D": [16.3, 11.2, 16.0, 12.9],
        "GSVB-B": [146, 175, 233, 213],
        "SSGL": [251, 274, 149, 152],
    },
}

# Means over the folds.
MICE = pd.DataFrame(
    [
        ("GSVB-D", 0.012, 3.5, 0.945, 0.425),
        ("GSVB-B", 0.012, 4.0, 0.941, 0.421),
        ("SSGL", 0.012, 57.4, None, None),
    ],
    columns=["method", "mse", "groups", "coverage", "length"],
)
MICE_SNPS = ("rs13476241", "rs13477968", "rs13483814", "rs13477939")  # the last by GSVB-B alone
RATS = pd.DataFrame(
    [
        ("GSVB-D", 0.012, 1.0, 0.958, 0.465),
        ("GSVB-B", 0.012, 1.0, 0.942, 0.532),
        ("SSGL", 0.012, 27.8, None, None),
    ],
    columns=MICE.columns,
)
MEMSET = pd.DataFrame(
    [
        ("GSVB-D", 0.915, 0.951, 0.933, 0.975, 0.870, 10),
        ("GSVB-B", 0.916, 0.958, 0.936, 0.975, 0.875, 12),
        ("SSGL", 0.921, 0.950, 0.935, 0.977, 0.879, 48),
        ("group lasso", 0.924, 0.952, 0.938, 0.977, 0.882, 60),
    ],
    columns=["method", "precision", "recall", "f_score", "auc", "correlation", "groups"],
)
MEMSET_GROUPS = (*"1234567", "2:4", "2:6", "4:6", "6:7", "2:4:6")  # those of GSVB-B


def run_times() -> pd.DataFrame:
    """The ``published_seconds`` of each scenario, setting and method."""
    lines = [
        (*scenario, setting, method, seconds)
        for scenario, methods in _SECONDS.items()
        for method, medians in methods.items()
        for setting, seconds in enumerate(medians, start=1)
    ]
    return pd.DataFrame(lines, columns=[*SCENARIO, "setting", "method", "published_seconds"])
