"""A small simulated table with a column of each ordinary kind."""

import numpy as np
import pandas as pd


def visits(n=200):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"dose": rng.uniform(1, 50, n), "x": rng.normal(size=n)})
    table["site"] = rng.choice(["north", "south", "west"], n, p=[0.6, 0.3, 0.1])
    table["ward"] = rng.choice(["a", "b"], n)
    table["smoker"] = rng.random(n) > 0.5
    signal = 2 * np.log(table["dose"]) + table["x"] + 2 * (table["site"] == "south")
    table["y"] = signal + 0.3 * rng.normal(size=n)
    table["years"] = np.exp(rng.uniform(0, 4, n))
    table["log_years"] = np.log(table["years"])
    table["count"] = rng.poisson(table["years"] * np.exp(0.4 * table["x"]))
    table["copies"] = rng.integers(0, 3, n)
    return table
