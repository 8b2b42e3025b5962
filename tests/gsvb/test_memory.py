"""A call gives back its copy of X as it returns, without waiting for the garbage collector."""

import gc
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import gsvb

rng = np.random.default_rng(0)
X = rng.standard_normal((1500, 200))
COUNTS = rng.poisson(np.exp(0.5 * X[:, 0]))
Y = X[:, 0] + rng.standard_normal(1500)
FRAME = pd.DataFrame(X).add_prefix("x")
fit = partial(gsvb.fit, X=X, y=Y, groups=2)
CALLS = {
    "gaussian": fit,
    "binomial": partial(fit, y=Y > 0, family="binomial"),
    "poisson": partial(fit, y=COUNTS, family="poisson"),
    "negative binomial": partial(fit, y=COUNTS, family="negative_binomial"),
    "named start": partial(fit, init="ridge"),
    "threads": partial(fit, threads=2),
    "learned b0": partial(fit, prior=gsvb.Prior(b0="auto")),
    "background": partial(fit, background=True),
    "bilevel": partial(fit, bilevel=True),
    "overlap": partial(fit, groups={k: [k, (k + 1) % 200] for k in range(200)}, overlap=True),
    "sparse": partial(fit, X=sparse.csr_array(X)),
    "gaps": partial(fit, X=FRAME.mask(FRAME > 4), missing="mean"),
    "formula": lambda: gsvb.fit_formula("y ~ .", FRAME.assign(y=Y)),
    "estimator": lambda: gsvb.GSVBRegressor(2).fit(FRAME, Y).predict(FRAME),
    "sampler": partial(gsvb.sample_posterior, X, Y, 2, draws=10, warmup=10),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", CALLS)
def test_little_is_left_for_the_garbage_collector(name):
    CALLS[name]()  # which imports and loads what it needs
    gc.disable()
    tracemalloc.start()
    try:
        CALLS[name]()
        left = tracemalloc.get_traced_memory()[0]
    finally:
        tracemalloc.stop()
        gc.enable()
    assert left < X.nbytes / 4
