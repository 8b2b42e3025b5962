"""The time of a fit, as ratios to other programs and families measured in the same run.

A ceiling is about half as much again as the present ratio, which moves that much between runs.
A goal is only recorded, for the page on performance.
"""

import os
import subprocess
import time
import warnings
from functools import partial

import numpy as np
import pytest
from skglm import GroupLasso

import gsvb
from gsvb._engine import steps
from gsvb._engine.averaging.average import DRAWS
from gsvb._model.prepare import prepare
from gsvb._model.specification import Specification
from gsvb._numerics.design import correlate
from gsvb._numerics.threads import own_threads
from theory_checks import simulate
from theory_checks._simulate import draw_response
from theory_checks.studies._shared.genotypes import simulate_trait, stretch
from theory_checks.studies._shared.susie import has_susie, run_susie

SIZES = [(200, 1000, 5, 10), (500, 5000, 10, 10)]
LARGE = (1000, 30_000, 10, 10)
ADELIE = """
import sys, timeit
import adelie, numpy as np
data = np.load(sys.argv[1])
X, glm = np.asfortranarray(data["X"]), getattr(adelie.glm, str(data["family"]))(data["y"])
options = {"groups": np.arange(0, X.shape[1], int(data["m"])), "progress_bar": False}
solve = getattr(adelie, sys.argv[2])
print(min(timeit.repeat(lambda: solve(X, glm, **options), number=1, repeat=int(sys.argv[3]))))
"""


@pytest.fixture
def adelie(request, tmp_path):
    """adelie needs an older NumPy, so it runs in an environment of its own."""

    def seconds(data, m, family="gaussian", function="grpnet", repeat=5):
        if (python := request.config.getoption("--adelie")) is None:
            pytest.skip("adelie's Python was not given")
        np.savez(tmp_path / "data.npz", X=data.X, y=data.y, m=m, family=family)
        command = [python, "-c", ADELIE, tmp_path / "data.npz", function, str(repeat)]
        options = {"env": os.environ | {"OPENBLAS_NUM_THREADS": "1"}, "capture_output": True}
        return float(subprocess.run(command, check=True, **options).stdout)

    return seconds


@pytest.mark.parametrize(
    ("family", "size", "goal", "ceiling"),
    [
        ("gaussian", SIZES[0], 1, 26),
        ("gaussian", SIZES[1], 1, 8.5),
        ("gaussian", LARGE, 1, 3.2),
        ("gaussian", (20_000, 500, 5, 10), 1, 2),
        ("gaussian", (1000, 5000, 2, 100), 1, 8),
        ("gaussian", (1000, 5000, 50, 3), 1, 8),
        ("binomial", (1000, 5000, 5, 5), 0.5, 0.75),
        ("poisson", (1000, 5000, 5, 3), 0.5, 2),
    ],
)
def test_a_fit_beside_adelies_path(family, size, goal, ceiling, seconds, record, adelie):
    n, p, m, s = size
    data = simulate(*size, setting=2, family=family, random_state=102)
    (default,) = seconds(lambda: gsvb.fit(data.X, data.y, m, family=family), rounds=4)
    times = {"path": adelie(data, m, family), "tuned": adelie(data, m, family, "cv_grpnet", 1)}
    record("adelie", family=family, n=n, p=p, m=m, s=s, default=default, **times, goal=goal)
    assert default <= ceiling * times["path"]


@pytest.mark.parametrize(
    ("family", "design", "s", "ceiling"),
    [
        ("gaussian", "genotypes", 5, 0.4),
        ("gaussian", "genotypes", 20, 2.2),
        ("gaussian", "genotypes", 100, 8),
        ("gaussian", "setting 3", 5, 1.2),
        ("gaussian", "wide", 10, 0.6),
        ("gaussian", "wide", 100, 4),
        ("binomial", "genotypes", 5, 0.4),
        ("binomial", "genotypes", 20, 0.7),
        ("binomial", "genotypes", 100, 3.5),
        ("binomial", "setting 3", 5, 5.7),
        ("poisson", "genotypes", 5, 0.3),
        ("poisson", "genotypes", 20, 0.7),
        ("poisson", "genotypes", 100, 1.3),
        ("poisson", "setting 3", 5, 0.5),
        ("negative_binomial", "genotypes", 5, 0.3),
        ("negative_binomial", "setting 3", 5, 2.4),
    ],
)
def test_the_average_beside_the_rest_of_the_fit(
    family, design, s, ceiling, record, monkeypatch, request
):
    spent = []

    def timed(function):
        def run(*arguments):
            start = time.process_time()
            result = function(*arguments)
            spent.append(time.process_time() - start)
            return result

        return run

    if design == "genotypes":
        request.getfixturevalue("real_data")
        data = [simulate_trait(stretch(k, 1000), 1, s, family, k, (s / 5) ** 0.5) for k in range(5)]
    else:
        size = (1000, 5000, 2, s) if design == "wide" else (300, 500, 5, s)
        data = [simulate(*size, setting=3, family=family, random_state=k) for k in range(5)]
    gsvb.fit(data[0].X, data[0].y, data[0].groups, family=family)
    monkeypatch.setattr(steps, "average_over_models", timed(steps.average_over_models))
    monkeypatch.setattr(steps, "find_signals", timed(steps.find_signals))
    start = time.process_time()
    for each in data:
        gsvb.fit(each.X, each.y, each.groups, family=family, threads=1)
    rest = time.process_time() - start - sum(spent)
    record("pip", family=family, design=design, s=s, pip=sum(spent) / 5, rest=rest / 5)
    assert sum(spent) <= ceiling * rest


@pytest.mark.parametrize(("option", "ceiling"), [("overlap", 1.6), ("bilevel", 6)])
def test_an_option_beside_the_plain_fit(option, ceiling, seconds, record):
    data = simulate(200, 1000, 10, 4, coefficient_range=(0.15, 0.45), random_state=0)
    X, groups, beta = data.X, 10, data.beta * (np.arange(1000) % 2)
    if option == "overlap":
        X, groups, beta = X[:, :505], {k: range(5 * k, 5 * k + 10) for k in range(100)}, beta[:505]
    y = X @ beta + data.y - data.X @ data.beta
    copies = X[:, np.concatenate(list(groups.values()))] if option == "overlap" else X
    plain, own = seconds(
        lambda: gsvb.fit(copies, y, 10), lambda: gsvb.fit(X, y, groups, **{option: True}), rounds=3
    )
    record("nested", fit=option, time=own / plain)
    assert own <= ceiling * plain


@pytest.mark.parametrize(("sets", "ceiling"), [("p53", 5.5), ("50 sets of 150", 33)])
def test_gene_sets_beside_their_variational_fit(sets, ceiling, seconds, record, request):
    """Few rows and wide, overlapping groups make the average's hardest case."""
    if sets == "p53":
        request.getfixturevalue("real_data")
        data = gsvb.datasets.load_p53()
        X, y, groups = data.X, data.y, data.groups
    else:
        rng = np.random.default_rng(0)
        X = rng.standard_normal((48, 3000)) + 0.5 * rng.standard_normal((48, 1))
        groups = {k: rng.choice(3000, 150, replace=False) for k in range(50)}
        y = X[:, groups[0][:30]].sum(axis=1) + 3 * rng.standard_normal(48) > 0
        X = X[:, (used := np.unique(list(groups.values())))]
        groups = {k: np.searchsorted(used, members) for k, members in groups.items()}
    fit = partial(gsvb.fit, X, y, groups, family="binomial", overlap=True)
    with warnings.catch_warnings(action="ignore"):
        start, default = seconds(partial(fit, init="group_lasso", average=False), fit, rounds=1)
    record("gene-sets", sets=sets, one_start=start, default=default)
    assert default <= ceiling * start


@pytest.mark.parametrize(
    ("family", "answer", "rows", "ceiling"),
    [
        ("binomial", "predict", 100_000, 17),
        ("gaussian", "predictive_interval", 100_000, 18),
        ("negative_binomial", "predictive_interval", 1000, 130),
    ],
)
def test_a_prediction_beside_an_exponential_for_each_draw(
    family, answer, rows, ceiling, seconds, record
):
    data = simulate(300, 100, 5, 3, family=family, random_state=0)
    posterior = gsvb.fit(data.X, data.y, data.groups, family=family)
    rng = np.random.default_rng(0)
    new, batch = rng.standard_normal((rows, 100)), rng.standard_normal((100, DRAWS))
    ours, floor = seconds(
        lambda: getattr(posterior, answer)(new),
        lambda: [np.exp(batch).mean() for _ in range(rows // 100)],
        rounds=2,
    )
    record("predictions", family=family, answer=answer, rows=rows, seconds=ours, floor=floor)
    assert ours <= ceiling * floor


def test_a_fit_beside_susier(seconds, record, real_data):
    if not has_susie():
        pytest.skip("R's susieR is not installed")
    data = [simulate_trait(stretch(k, 1000), 1, 5, "gaussian", k) for k in range(5)]
    ours = seconds(*(lambda each=each: gsvb.fit(each.X, each.y, 1) for each in data), rounds=2)
    theirs = [run_susie(each.X, each.y).seconds for each in data]
    record("susie", default=np.mean(ours), susie=np.mean(theirs))
    assert sum(ours) <= 0.7 * sum(theirs)


def test_two_threads_beside_one(seconds, record):
    data = simulate(*LARGE, setting=2, random_state=102)
    one, two = seconds(*(lambda t=t: gsvb.fit(data.X, data.y, 10, threads=t) for t in (1, 2)))
    design = prepare(
        Specification(data.X, data.y, 10, family="gaussian", prior=gsvb.Prior())
    ).design

    def read(threads):
        with own_threads(threads):
            for _ in range(10):
                correlate(design, data.y)

    read_one, read_two = seconds(lambda: read(1), lambda: read(2))
    record("threads", one=one, two=two, read_one=read_one, read_two=read_two)
    assert two <= 0.9 * one


@pytest.mark.parametrize("setting", [1, 2, 3, 4])
@pytest.mark.parametrize("size", SIZES)
def test_a_fit_beside_one_group_lasso(size, setting, seconds, record):
    n, p, m, _ = size
    data = simulate(*size, setting=setting, random_state=100 + setting)
    by_column = np.asfortranarray(data.X)  # skglm's preferred layout, made outside its time
    largest = np.linalg.norm(((data.y - data.y.mean()) @ data.X).reshape(-1, m), axis=1).max() / n
    lasso = GroupLasso(groups=m, alpha=0.05 * largest)
    with warnings.catch_warnings(action="ignore"):
        skglm, one_start, with_pip, default = seconds(
            lambda: lasso.fit(by_column, data.y),
            lambda: gsvb.fit(data.X, data.y, data.groups, init="group_lasso", average=False),
            lambda: gsvb.fit(data.X, data.y, data.groups, init="group_lasso"),
            lambda: gsvb.fit(data.X, data.y, data.groups),
        )
    times = {"skglm": skglm, "one_start": one_start, "with_pip": with_pip, "default": default}
    record("peers", n=n, p=p, setting=setting, **times)
    assert one_start <= skglm
    assert with_pip <= (6 if n == 200 else 2.5) * skglm
    assert default <= (6.5 if n == 200 else 4) * skglm


@pytest.mark.parametrize("setting", [1, 2, 3, 4])
@pytest.mark.parametrize("size", SIZES)
def test_the_other_families_cost_a_bounded_multiple(size, setting, seconds, record):
    data, rng = simulate(*size, setting=setting, random_state=setting), np.random.default_rng(0)
    predictor = data.X @ data.beta
    # The Gaussian coefficients would give astronomical counts.
    spreads = {"binomial": 3.0, "poisson": 1.0}
    responses = {"gaussian": data.y} | {
        family: draw_response(spread * predictor / predictor.std(), family, rng)
        for family, spread in spreads.items()
    }
    fits = [
        lambda family=family, y=y: gsvb.fit(
            data.X, y, size[2], family=family, init="group_lasso", average=False
        )
        for family, y in responses.items()
    ]
    times = dict(zip(responses, seconds(*fits, rounds=3), strict=True))
    record("families", n=size[0], p=size[1], setting=setting, **times)
    assert max(times.values()) <= 10 * times["gaussian"]
