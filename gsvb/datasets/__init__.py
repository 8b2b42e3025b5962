"""A simulated example, and the paper's three real data sets, ready for `gsvb.fit`.

Each real data set's file is downloaded once and checked against its SHA-256 hash. To work offline,
put the files in one folder and name it in the environment variable ``GSVB_DATA``.
"""

from gsvb.datasets._dataset import Dataset, SplineDataset, SplitDataset
from gsvb.datasets._memset import load_memset
from gsvb.datasets._mice import load_mice
from gsvb.datasets._rats import load_rats
from gsvb.datasets._trial import load_trial

__all__ = [
    "Dataset",
    "SplineDataset",
    "SplitDataset",
    "load_memset",
    "load_mice",
    "load_rats",
    "load_trial",
]
