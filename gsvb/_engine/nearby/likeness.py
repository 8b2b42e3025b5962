"""How alike groups of columns are."""

import numpy as np

from gsvb._engine.columns import Columns
from gsvb._model.problem import Problem
from gsvb._numerics.types import FloatArray, IntArray


def likeness(problem: Problem, groups: IntArray) -> FloatArray:
    """The root mean square of each pair's canonical correlations.

    For two single columns this is the size of their correlation.
    """
    if len(groups) < 2:
        return np.ones((len(groups), len(groups)))
    columns, spectra, ranks = Columns(problem, groups), problem.spectra, []
    gram = columns.gram(problem.weights)
    for k, span in zip(groups, columns.spans, strict=True):
        first, last = problem.design.starts[k : k + 2]
        values = spectra.values[first:last]
        axes = spectra.axes[problem.design.corners[k] : problem.design.corners[k + 1]]
        whiten = axes.reshape(len(values), -1) / np.sqrt(np.where(values, values, np.inf))[:, None]
        gram[span] = whiten @ gram[span]
        gram[:, span] = gram[:, span] @ whiten.T
        ranks.append(max(int(np.count_nonzero(values)), 1))
    squares = columns.group_sums(columns.group_sums(gram**2).T)
    return np.sqrt(np.minimum(squares / np.minimum.outer(ranks, ranks), 1))
