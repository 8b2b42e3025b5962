"""Cholesterol and genotypes of laboratory mice."""

from functools import lru_cache
from pathlib import Path

import numpy as np
import rdata

from gsvb._numerics.types import FloatArray, IntArray
from gsvb.datasets._dataset import Dataset
from gsvb.datasets._files import Source, fetch

SOURCE = Source(
    "https://raw.githubusercontent.com/cran/BGLR/0b9951a1560a6055503acf525b9650e89105f3e1"
    "/data/mice.RData",
    "5aec95f7736460cbc98f90fbf02dc12693786d24353bea054768c0da8ae9e3a5",
)
LARGEST_CORRELATION = 0.97
_BLOCK = 256


def load_mice() -> Dataset:
    """Load the LDL cholesterol of 1,637 mice, with 3,431 SNPs as groups of two columns.

    The data are those of Valdar et al. (2006), as distributed in the R package BGLR. They are
    prepared as in the paper:

    1. Keep the mice whose LDL was measured.
    2. Keep the SNPs whose allele frequency is above its first quartile.
    3. Going along the genome, drop each SNP whose correlation with one already kept is at least
       0.97 in size.
    4. Code 0, 1 and 2 copies of the allele as (0, 0), (0, 1) and (1, 1).

    Returns
    -------
    Dataset
        `groups` holds the names of the SNPs.
    """
    copies, ldl, snps = _pruned(fetch(SOURCE))
    X = np.stack([copies == 2, copies >= 1], axis=2).reshape(len(ldl), -1)
    return Dataset(X.astype(np.float64), ldl.copy(), np.repeat(snps, 2))


@lru_cache(maxsize=1)
def _pruned(path: Path) -> tuple[np.ndarray, FloatArray, np.ndarray]:
    copies, ldl, snps = common_snps(path)
    kept = prune_correlated(copies, LARGEST_CORRELATION)
    return copies[:, kept], ldl, snps[kept]


def common_snps(path: Path) -> tuple[np.ndarray, FloatArray, np.ndarray]:
    """The allele counts, the LDL and the SNPs' names, after the first two filters."""
    tables = rdata.read_rda(path)
    ldl = tables["mice.pheno"]["Biochem.LDL"].to_numpy(np.float64)
    measured = ~np.isnan(ldl)
    genotypes = tables["mice.X"]
    copies = genotypes.to_numpy().astype(np.int8)[measured]
    # The file adds the counted allele to each name, as in "rs3683945_G".
    snps = np.array([name.rpartition("_")[0] for name in genotypes["dim_1"].to_numpy()])
    totals = copies.sum(axis=0)
    common = np.flatnonzero(totals > np.quantile(totals, 0.25))
    return copies[:, common], ldl[measured], snps[common]


def prune_correlated(copies: np.ndarray, limit: float) -> IntArray:
    """Keep each column whose correlation with every earlier kept column is below `limit` in size.

    The entries are small integers, so single precision gives their products exactly and the
    result is the same on every machine.
    """
    n, p = copies.shape
    columns = np.ascontiguousarray(copies.T, dtype=np.float32)
    mean, spread = copies.mean(axis=0), copies.std(axis=0)
    kept = np.empty(0, np.int64)
    for first in range(0, p, _BLOCK):
        block = np.arange(first, min(first + _BLOCK, p))
        rivals = np.concatenate([kept, block])
        products = (columns[block] @ columns[rivals].T).astype(np.float64)
        covariance = products / n - np.outer(mean[block], mean[rivals])
        close = np.abs(covariance) >= limit * np.outer(spread[block], spread[rivals])
        keep = np.arange(len(rivals)) < len(kept)
        for place, row in enumerate(close, start=len(kept)):
            keep[place] = not (row & keep).any()
        kept = rivals[keep]
    return kept
