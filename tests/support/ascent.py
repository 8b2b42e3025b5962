"""Following an ascent one update at a time."""

import numpy as np


def objectives_after_single_updates(state, rng):
    """F after each of twelve random groups' updates, and after the rest's that follows each."""
    count = state.problem.n_groups
    state.update_groups(np.arange(count), 0.5)  # F is defined after the first sweep
    state.update_rest()
    values = [state.objective()]
    for k in rng.integers(count, size=12):
        state.update_groups(np.array([k]), 0.5)
        values.append(state.objective())
        state.update_rest()
        values.append(state.objective())
    return values
