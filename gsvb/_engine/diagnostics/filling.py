"""Whether a column may be selected only because another's gaps were filled.

In the rows where a true column was filled with its mean, a correlated column still knows part of
the value that was lost. So it really does predict the response, and the fit selects it too.
"""

import numpy as np

from gsvb._engine.ascent.columns import Columns
from gsvb._engine.ascent.newton import MOST_COLUMNS
from gsvb._inputs.wording import counted, listed, warn
from gsvb._model.problem import Problem
from gsvb._numerics.types import FloatArray

_POSSIBLE = 0.05  # the least pip of a group that is looked at
_CORRELATED = 0.3  # with less, a neighbour knows under a tenth of what the gaps lose
_BOTH = 1.5  # groups expected among a filled one and its neighbours; plain rivals share one


def note_filling(problem: Problem, pip: FloatArray) -> tuple[str, ...]:
    """`pip` is of the problem's own groups. This one makes a signal false, so it warns too."""
    groups = np.argsort(-pip, kind="stable")[: np.count_nonzero(pip > _POSSIBLE)]
    groups = groups[problem.sizes[groups].cumsum() <= MOST_COLUMNS]
    if not len(problem.filled) or len(groups) < 2:
        return ()
    columns, owners = Columns(problem, groups), groups.repeat(problem.sizes[groups])
    users = abs(problem.standardization.to_fitted[columns.indices]).argmax(axis=1)
    users = problem.latent.source[users] if problem.latent else users
    gram = columns.gram(problem.weights)[1:, 1:]
    is_tied = gram**2 > _CORRELATED**2 * np.outer(gram.diagonal(), gram.diagonal())
    is_tied &= (owners[:, None] != owners) & (users[:, None] != users) & ~problem.always_in[owners]
    found = {}
    for j in np.flatnonzero(np.isin(users, problem.filled) & (pip[owners] > 0.5)):
        if pip[owners[j]] + pip[np.unique(owners[is_tied[j]])].sum() > _BOTH:
            found[int(users[j])] = list(dict.fromkeys(users[is_tied[j]].tolist()))
    if not found:
        return ()
    names = problem.encoding.column_names or range(problem.encoding.n_columns)
    (first, neighbours), *others = found.items()
    more = f" So it is with {counted(len(others), 'more filled column')}: " if others else ""
    more += f"{listed(names[j] for j, _ in others)}." * bool(others)
    note = (
        f"Column {names[first]!r} was filled and matters, and is correlated with "
        f"{listed((names[j] for j in neighbours), 3)}, which may stand in for its missing values "
        f'and so be a false signal.{more} Compare a fit with missing="drop", or fill the gaps by '
        "regression on the correlated columns."
    )
    warn(note)
    return (note,)
