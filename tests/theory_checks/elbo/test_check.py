"""`check_elbo` passes what is right, admits what it cannot decide, and explains a failure."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import settings
from hypothesis import strategies as st
from scipy import special, stats

from gsvb import Prior
from tests.support import elbo_plain as plain
from theory_checks import check_elbo
from theory_checks.elbo import Approximation, Likelihood, Problem, true_elbo

DEEP = settings.default.max_examples > 200
SMALL = Problem(
    np.array([[1.0]]),
    np.array([3.0]),
    np.array([0]),
    Prior(lam=1.0, b0=1.0),
    Approximation(np.array([0.5]), np.array([1.0]), [np.array([[0.5]])]),
)


@pytest.mark.parametrize("name", plain.CORRECT)
@pytest.mark.parametrize("seed", range(20 if DEEP else 1))
def test_a_correct_objective_passes(name, seed):
    objective, options = plain.CORRECT[name]
    report = check_elbo(objective, seed=seed, **options, **({} if DEEP else {"examples": 10}))
    assert report.verdict.outcome == "consistent" and report.counterexample is None, str(report)


def with_slab(charge):
    """The Gaussian objective, where `charge` is at least minus a slab's expected log density."""

    def objective(X, y, groups, prior, q):
        total = plain.gaussian(X, y, groups, prior, q)
        for _, g, mu, S in plain.parts(X, groups, q):
            own = charge(plain.jensen(mu, S), len(mu), prior.lam)
            own -= stats.multivariate_normal(mu, S).entropy()
            total += g * (plain.slab_divergence(mu, S, prior.lam) - own)
        return total

    return objective


def normal(norm, m, lam):
    """Its variance is 1 / lam, so it lacks the symmetry of the paper's slab under scaling."""
    return lam * norm**2 / 2 + m / 2 * np.log(2 * np.pi / lam)


def heavy(norm, m, lam):
    sphere = np.log(2) + m / 2 * np.log(np.pi) - special.gammaln(m / 2)
    return (m + 2) * np.log1p(lam * norm) + sphere + special.betaln(m, 2) - m * np.log(lam)


@pytest.mark.parametrize("charge", [normal, heavy])
def test_a_slab_of_ones_own(charge):
    options = {"slab": lambda norm, m, prior: 7 - charge(norm, m, prior.lam), "examples": 15}
    assert check_elbo(with_slab(charge), **options)
    assert check_elbo(plain.gaussian, **options).counterexample


def test_a_likelihood_of_ones_own():
    def probit(y, eta):
        return special.log_ndtr((2 * y - 1) * eta)

    family = Likelihood(probit, lambda eta, rng: rng.normal(eta) > 0)
    assert check_elbo(plain.by_hermite(probit), family=family, examples=10)
    assert check_elbo(plain.jaakkola_jordan, family=family).counterexample


def test_an_objective_for_diagonal_covariances_alone():
    def diagonal(X, y, groups, prior, q):
        covariances = [np.diag(np.diag(S)) for S in q.covariances]
        return plain.gaussian(X, y, groups, prior, replace(q, covariances=covariances))

    assert check_elbo(diagonal, covariance="diagonal", examples=15)
    assert check_elbo(diagonal).counterexample


def shifted(amount, claims, **options):
    """The verdict on the true ELBO plus an amount, on one problem."""

    def objective(*problem):
        return true_elbo(*problem).value + amount

    return check_elbo(objective, claims=claims, problems=st.just(SMALL), **options).verdict.outcome


def test_a_gap_fails_only_beyond_the_error():
    error = true_elbo(*SMALL).error
    assert shifted(0.9 * error, ["bound", "tight"]) == "consistent"
    assert shifted(1.1 * error, ["bound"]) == "inconsistent"
    assert shifted(-1e-4, ["tight"]) == shifted(1e-4, ["tight"]) == "inconsistent"
    assert shifted(-1e-4, ["bound"]) == "consistent"


@pytest.mark.parametrize(
    ("lam", "times", "fails"), [(100, 9, False), (100, 11, True), (3e4, 99, True), (4e4, 99, False)]
)
def test_a_bound_may_lose_ten_times_what_a_point_like_slab_varies(lam, times, fails):
    """That slab's deviation is 1.4e-7. At the last rate, two change the prior by over 1%."""

    def objective(X, y, groups, prior, q):
        varies = prior.lam * 2 * np.sqrt(q.covariances[0].item())
        return true_elbo(X, y, groups, prior, q).value - 0.5 * times * varies * (prior.lam > 1)

    steep = st.just(SMALL._replace(prior=Prior(lam=lam, b0=1.0)))
    assert bool(check_elbo(objective, claims=["tight"], problems=steep).counterexample) == fails


def test_a_gap_within_a_large_error_is_undecided():
    size = true_elbo(*SMALL).error / 1e-8
    assert shifted(5e-4, ["bound"], rtol=0.9e-3 / size) == "consistent"
    assert shifted(5e-4, ["bound"], rtol=1.1e-3 / size) == "undecided"


@pytest.mark.parametrize(("easy", "outcome"), [(2, "consistent"), (1, "undecided")])
def test_a_claim_needs_a_fifth_of_its_problems_decided(easy, outcome):
    mixed = [SMALL._replace(y=np.array([i + (i >= easy) * 1e6])) for i in range(10)]
    report = check_elbo(plain.gaussian, claims=["tight"], problems=st.sampled_from(mixed))
    assert report.verdict.outcome == outcome and bool(report) == (outcome == "consistent")
    assert f"{easy} problems agree, and {10 - easy} are undecided" in str(report)


def test_a_likelihood_with_a_kink_is_never_blamed_on_the_objective():
    def objective(X, y, groups, prior, q):
        residual, sd = np.abs(y - X @ q.mean), np.sqrt(np.diag(X @ q.covariances[0] @ X.T))
        fit = q.inclusion[0] * stats.foldnorm.mean(residual / sd, scale=sd).sum()
        fit += (1 - q.inclusion[0]) * np.abs(y).sum() + len(y) * np.log(2)
        return -fit - plain.divergence(X, groups, prior, q, plain.exact_norm)

    family = Likelihood(stats.laplace.logpdf, None, closed_form=True)
    near = st.floats(-2, 2).map(lambda y: SMALL._replace(y=np.array([y])))
    assert not check_elbo(objective, family=family, problems=near, examples=20).counterexample


def stops_at(slope):
    """An update whose fixed point leaves this slope in the mean, in standard deviations."""

    def update(X, y, groups, prior, q):
        q = plain.gaussian_sweep(X, y, groups, prior, q)
        return replace(q, mean=q.mean + slope * np.sqrt(q.covariances[0][0]))

    clear = st.just(SMALL._replace(y=np.array([30.0])))
    return check_elbo(plain.gaussian, update=update, claims=["stationary"], problems=clear)


def test_a_fixed_point_may_keep_only_a_gentle_slope():
    assert stops_at(0.01)
    assert "group 0's mean" in stops_at(0.03).counterexample.message


@pytest.mark.parametrize(
    ("move", "steps", "outcome"),
    [
        (2e-7, 99, "undecided"),
        (5e-8, 99, "inconsistent"),
        (1e-3, 59, "inconsistent"),
        (1e-3, 60, "undecided"),
    ],
)
def test_an_update_is_judged_only_once_it_has_settled(move, steps, outcome):
    """It moves for some steps, by a number of standard deviations, and is never near a peak."""
    moves = iter([move] * steps)

    def drift(X, y, groups, prior, q):
        return replace(q, mean=q.mean + next(moves, 0) * 0.5**0.5)

    report = check_elbo(
        plain.gaussian, update=drift, claims=["stationary"], problems=st.just(SMALL)
    )
    assert report.verdict.outcome == outcome


def test_a_counterexample_is_small_and_rebuilds_its_problem():
    def objective(X, y, groups, prior, q):
        return plain.gaussian(X, y, groups, prior, q) + np.log(4) * (np.bincount(groups) > 6).any()

    report = check_elbo(objective)
    found, names = report.counterexample, {}
    exec(str(found), names)
    problem = Problem(*(names[name] for name in Problem._fields))
    assert problem.X.shape == (1, 7)
    assert objective(*problem) - true_elbo(*problem).value == found.gap
    assert "at most the true ELBO" in found.claim and f"{found.gap:.3g} above" in found.message
    assert str(found) in str(report) and f"```python\n{found}\n```" in report._repr_markdown_()
    assert str(check_elbo(objective)) == str(report) and not report


def test_a_broken_symmetry_prints_both_problems():
    def objective(X, y, groups, prior, q):
        return plain.gaussian(X, y, groups, prior, q) + y[0]

    found, names = check_elbo(objective, claims=["invariant"]).counterexample, {}
    exec(str(found), names)
    assert found.message.startswith("Reordering the rows")
    assert abs(names["y2"][0] - names["y"][0]) == pytest.approx(found.gap)


def test_seeds_choose_the_problems():
    def seen(seed):
        found = []
        check_elbo(
            lambda X, *_: found.append(X.sum()) or -1e300, claims=["bound"], examples=5, seed=seed
        )
        return found

    assert seen(1) == seen(1) != seen(2)


@pytest.mark.parametrize(
    ("objective", "message"),
    [
        (lambda *problem: 1 / 0, "It raised ZeroDivisionError: division by zero"),
        (lambda X, y: 0.0, "It raised TypeError"),
        (lambda *problem: np.log(-1.0), "It returned NaN."),
        (lambda *problem: -np.inf, "It returned -inf."),
        (lambda X, y, *rest: y, "It returned an array of shape (1,)."),
        (lambda X, y, *rest: (0.0, y), "It returned an array of shape (2,)."),
        (lambda *problem: None, "It returned None."),
    ],
)
@pytest.mark.filterwarnings("error")
def test_an_unusable_answer_gets_one_message(objective, message, capfd):
    report = check_elbo(objective)
    (reason,) = report.verdict.reasons
    assert reason.startswith("[inconsistent] The objective returns a finite number. " + message)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda q: None, "q must have inclusion"),
        (lambda q: replace(q, inclusion=q.inclusion + 2), "between 0 and 1"),
        (lambda q: replace(q, mean=q.mean * np.nan), "q.mean holds NaN"),
        (lambda q: replace(q, covariances=[-S for S in q.covariances]), "not positive"),
        (lambda q: replace(q, covariances=[0 * S for S in q.covariances]), "not positive"),
    ],
)
def test_so_does_an_unusable_update(change, message):
    report = check_elbo(plain.gaussian, update=lambda *x: change(x[-1]), claims=["ascent"])
    assert message in report.counterexample.message


@pytest.mark.parametrize(("least", "outcome"), [(2e-10, "inconsistent"), (5e-11, "undecided")])
def test_a_covariance_that_is_mostly_rounding_ends_an_ascent(least, outcome):
    q = Approximation(np.ones(1), np.zeros(2), [np.eye(2)])
    start = st.just(SMALL._replace(X=np.ones((1, 2)), groups=np.zeros(2, int), q=q))
    update = lambda *problem: replace(q, covariances=[np.diag([1, least])])  # noqa: E731
    report = check_elbo(plain.gaussian, update=update, claims=["ascent"], problems=start)
    assert report.verdict.outcome == outcome


def test_an_objective_may_write_to_its_arguments():
    def objective(X, y, groups, prior, q):
        value = plain.gaussian(X, y, groups, prior, q)
        X[:], y[:], q.mean[:], q.covariances[0][:] = 0, 0, 0, 0
        return value

    assert check_elbo(objective, examples=5)


def test_a_random_objective_is_a_failure_and_not_a_crash():
    rng = np.random.default_rng(0)
    report = check_elbo(lambda *problem: plain.gaussian(*problem) + (rng.random() < 0.05))
    assert "above the true ELBO" in report.counterexample.message


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"objective": 3.0}, "objective must be a function"),
        ({"family": "normal"}, "family must be one of 'gaussian'"),
        ({"family": stats.t.logpdf}, r"Likelihood\(log_density, draw\)"),
        ({"family": "poisson", "noise_variance": 2.0}, "only to the Gaussian"),
        ({"noise_variance": 0}, "noise_variance must be a positive"),
        ({"examples": 0}, "examples must be an integer"),
        ({"seed": -1}, "seed must be an integer"),
        ({"slab": "normal"}, "slab must be a function"),
        ({"update": 1}, "update must be a function"),
        ({"covariance": "full"}, "covariance must be one of"),
        ({"claims": "bound"}, "claims must list"),
        ({"claims": ["lower"]}, "Each claim must be one of"),
        ({"claims": ["ascent"]}, "needs an update"),
        ({"problems": [SMALL]}, "must be a Hypothesis strategy"),
        ({"rtol": 0}, "rtol must be a positive"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        check_elbo(**{"objective": plain.gaussian, **options})


@pytest.mark.slow
def test_only_the_search_needs_hypothesis():
    code = """
import sys
sys.modules["hypothesis"] = None
from gsvb import Prior
from theory_checks import check_elbo, elbo
elbo.true_elbo([[1.0]], [1.0], [0], Prior(lam=1.0), elbo.Approximation([1.0], [0.0], [[[1.0]]]))
check_elbo(print)
"""
    errors = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert errors.count("Traceback") == 1
    assert "need Hypothesis" in errors and "gsvb[elbo]" in errors
