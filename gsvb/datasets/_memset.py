"""True and false donor splice sites in human DNA."""

import tarfile
from itertools import combinations

import numpy as np

from gsvb._inputs.checks import check_seed
from gsvb._numerics.types import FloatArray, Seed
from gsvb.datasets._dataset import SplitDataset
from gsvb.datasets._files import Source, fetch

SOURCE = Source(
    "https://raw.githubusercontent.com/mkomod/p3/b0d3b85d13b95c601d7b5e3e2d47fdb9d391b351"
    "/data/memset/MEMset.tar.gz",
    "b3f049bbcdbe062fbc4b501ef7293a2708770cfadb940eb6384c8499a6747b75",
)
_TRAINING_SITES_PER_CLASS = 1500
_LARGEST_INTERACTION = 3


def load_memset(*, random_state: Seed = 0) -> SplitDataset:
    """Load balanced samples of the MEMset donor sites, with interactions of up to three bases.

    The sites were labelled by Yeo and Burge (2004). Each has seven bases, and `y` is 1 for a true
    site. As in the paper, the training rows are 1,500 true and 1,500 false sites, and the test
    rows are all 4,208 true sites of the test file and as many false ones. Rows are in random order.

    Each position has indicators for C, G and T. With their products for every two and three
    positions, that makes 1,155 columns in 63 groups; the paper counts the intercept as well.

    Parameters
    ----------
    random_state : int or Generator, default 0
        Chooses the samples.

    Returns
    -------
    SplitDataset
        `groups` holds the positions, such as "2" or "2:4:6".
    """
    rng = check_seed(random_state)
    with tarfile.open(fetch(SOURCE)) as archive:
        training = _read_sites(archive, "train5_hs", "train0_5_hs")
        test = _read_sites(archive, "testfile5_hs")
    bases, y = _balance(*training, _TRAINING_SITES_PER_CLASS, rng)
    test_bases, y_test = _balance(*test, int(test[1].sum()), rng)
    X, groups = interactions(bases)
    return SplitDataset(X, y, groups, interactions(test_bases)[0], y_test)


def interactions(bases: np.ndarray) -> tuple[FloatArray, np.ndarray]:
    """Code a table of letters against the level "a", and name each column's positions."""
    n, length = bases.shape
    indicators = bases[:, :, None] == np.array([b"c", b"g", b"t"])
    blocks, groups = [], []
    for order in range(1, _LARGEST_INTERACTION + 1):
        for positions in combinations(range(length), order):
            block = np.ones((n, 1), bool)
            for position in positions:
                block = (block[:, :, None] & indicators[:, None, position]).reshape(n, -1)
            blocks.append(block)
            groups += [":".join(str(position + 1) for position in positions)] * block.shape[1]
    return np.hstack(blocks).astype(np.float64), np.array(groups)


def _read_sites(archive: tarfile.TarFile, *names: str) -> tuple[np.ndarray, FloatArray]:
    """Read records of the form "> 5" (true) or "> 0" (false), then a line of bases."""
    words: list[bytes] = []
    for name in names:
        member = archive.extractfile(f"MEMset/{name}")
        assert member is not None  # the hash has fixed the archive's contents
        words += member.read().split()
    bases = np.array(words[2::3])[:, None].view("S1")
    return bases, (np.array(words[1::3]) == b"5").astype(np.float64)


def _balance(
    bases: np.ndarray, y: FloatArray, per_class: int, rng: np.random.Generator
) -> tuple[np.ndarray, FloatArray]:
    classes = [rng.choice(np.flatnonzero(y == label), per_class, replace=False) for label in (0, 1)]
    rows = rng.permutation(np.concatenate(classes))
    return bases[rows], y[rows]
