"""Running several chains."""

from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from joblib import cpu_count

from gsvb._engine.search.solve import with_fixed_rate
from gsvb._inputs.checks import check_count, check_seed
from gsvb._model.formula import read_formula
from gsvb._model.prepare import prepare
from gsvb._model.prior import Prior
from gsvb._model.specification import Specification
from gsvb._numerics.progress import shown_progress
from gsvb._numerics.threads import cancelling, one_blas_thread, result_of
from gsvb._numerics.types import Seed
from gsvb._sampler.assemble import make_draws
from gsvb._sampler.diagnostics import LEAST_DRAWS
from gsvb._sampler.draws import Draws
from gsvb._sampler.run import run_chain, scattered_starts

_DEFAULT_PRIOR = Prior()


def sample_posterior(
    X: Any,
    y: Any,
    groups: Any = None,
    *,
    family: str = "gaussian",
    prior: Prior = _DEFAULT_PRIOR,
    noise_variance: float | None = None,
    intercept: bool = True,
    standardize: bool | str = True,
    always_in: Any = (),
    offset: Any = None,
    sample_weight: Any = None,
    trials: Any = None,
    chains: int = 4,
    draws: int = 2500,
    warmup: int = 500,
    threads: int | None = None,
    random_state: Seed = None,
    progress: bool = False,
    background: bool = False,
    missing: str = "error",
    overlap: bool = False,
    bilevel: bool = False,
    functions: Mapping[str, Callable[..., Any]] | None = None,
) -> Draws:
    """Sample the posterior that `gsvb.fit` approximates, by Markov chain Monte Carlo.

    It runs the chain that gives a fit its ``pip``, but for longer, on all the groups, and from
    group-lasso fits of very different sizes. For a formula, call it as
    ``sample_posterior("y ~ a + b", data)``.

    Parameters
    ----------
    X, y, groups, family, noise_variance, intercept, standardize, always_in, offset, sample_weight
        The model, exactly as in `gsvb.fit`. A dispersion is sampled too. If `X` is a formula, then
        `y` is its data, and `groups` is optional and as in `gsvb.fit_formula`.
    trials : int, array of shape (n,) or column name, optional
        As in `gsvb.fit`.
    prior : Prior
        Whatever is ``"auto"`` is fixed at the value that `gsvb.fit` learns from the same
        arguments. The result's ``prior`` holds it.
    chains : int
        The number of independent chains.
    draws : int
        The draws kept from each chain.
    warmup : int
        The iterations before those, in which each chain tunes its proposals.
    threads : int, optional
        The most chains to run at once; by default, one for each core. The draws do not depend
        on it.
    random_state : int or Generator, optional
    progress : bool
        Shows a progress bar on standard error. On a terminal, a long run does so unasked.
    background : bool
        As in `gsvb.fit`, with the ratio of its variance to the noise's fixed at what that learns.
        The draws are then of the total effects, and take 12 bytes for each column and draw.
    missing : {"error", "drop", "mean"}
        As in `gsvb.fit`.
    overlap, bilevel : bool
        As in `gsvb.fit`.
    functions : mapping from name to function, optional
        As in `gsvb.fit_formula`.

    Returns
    -------
    Draws

    Warns
    -----
    ConvergenceWarning
        If a coefficient, the intercept, the noise variance or the model's size has R-hat above
        1.05 or an effective sample size below 100.
    """
    chains, draws = check_count("chains", chains), check_count("draws", draws, LEAST_DRAWS)
    warmup = check_count("warmup", warmup, least=0)
    threads = cpu_count() if threads is None else check_count("threads", threads)
    options: dict[str, Any] = {
        "family": family,
        "prior": prior,
        "noise_variance": noise_variance,
        "standardize": standardize,
        "always_in": always_in,
        "offset": offset,
        "sample_weight": sample_weight,
        "trials": trials,
        "background": background,
        "overlap": overlap,
        "bilevel": bilevel,
        "missing": missing,
    }
    if isinstance(X, str):  # then it is for the formula to say if there is an intercept
        options |= {} if intercept is True else {"intercept": intercept}
        model = Specification(**read_formula(X, y, functions, groups, options))
    elif groups is None or functions is not None:
        raise TypeError("Give either X, y and groups, or a formula and its data and any functions.")
    else:
        model = Specification(X, y, groups, intercept=intercept, **options)
    generators = check_seed(random_state).spawn(chains)
    with one_blas_thread():
        problem = with_fixed_rate(prepare(model))
        starts = scattered_starts(problem, chains)
        # The reporter closes first, so that an interrupt stops the threads before we wait.
        with (
            ThreadPoolExecutor(threads) as pool,
            shown_progress("Sampling", chains * (warmup + draws), progress) as show,
            cancelling(lambda rounds: show(advance=rounds)) as report,
        ):
            running = [
                pool.submit(run_chain, start, warmup, draws, rng, report)
                for start, rng in zip(starts, generators, strict=True)
            ]
            traces = [result_of(chain) for chain in running]
    return make_draws(problem, traces, generators[0])
