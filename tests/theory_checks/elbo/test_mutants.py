"""Slips in every term and family are caught with the default settings."""

from pathlib import Path

import pytest
from hypothesis import settings

from tests.support import elbo_plain
from theory_checks import check_elbo

DEEP = settings.default.max_examples > 200
SOURCE = Path(elbo_plain.__file__).read_text(encoding="utf-8")
COINS = "rel_entr(gamma, w) + rel_entr(1 - gamma, 1 - w)"
CHARGE = "total += gamma * slab_divergence(mu, S, prior.lam, norm)"
DOUBT = "g * within + g * (1 - g) * between"
DETERMINANT = "np.log(np.linalg.det(2 * np.pi * S))"

# Each is the name of a correct objective, some of its text, and what replaces that.
MUTANTS = {
    # The slab
    "the sign of m log 2": ("gaussian", "-m * np.log(2)", "m * np.log(2)"),
    "m for m - 1": ("gaussian", "(m - 1) / 2 * np.log", "m / 2 * np.log"),
    "gamma of m / 2": ("gaussian", "gammaln((m + 1) / 2)", "gammaln(m / 2 + 1)"),
    "log lam once": ("gaussian", "m * np.log(lam)", "np.log(lam)"),
    "no trace in the norm": ("gaussian", "np.sqrt(np.trace(S) + mu @ mu)", "np.sqrt(mu @ mu)"),
    "no root of the norm": ("gaussian", "np.sqrt(np.trace(S) + mu @ mu)", "np.trace(S) + mu @ mu"),
    "the l1 norm": ("gaussian", "np.trace(S) + mu @ mu", "np.trace(S) + abs(mu).sum() ** 2"),
    "sum for trace": ("gaussian", "np.trace(S) + mu @ mu", "S.sum() + mu @ mu"),
    "no m / 2 in the entropy": ("gaussian", "/ 2 + m / 2", "/ 2"),
    "a diagonal determinant": ("gaussian", DETERMINANT, "np.log(2 * np.pi * np.diag(S)).sum()"),
    "an excluded slab pays": ("binomial", CHARGE, CHARGE.replace("gamma * ", "")),
    # Inclusion
    "odds for probability": ("gaussian", "(prior.a0 + prior.b0), 0.0", "(1 + prior.b0), 0.0"),
    "no charge for the spike": ("poisson", COINS, "rel_entr(gamma, w)"),
    "the coins pay twice": ("binomial", COINS, f"2 * ({COINS})"),
    # The likelihoods
    "no doubt about inclusion": ("gaussian", DOUBT, "g * within"),
    "too much doubt": ("gaussian", DOUBT, "g * within + g * between"),
    "inclusion squared": ("gaussian", DOUBT, f"g * {DOUBT}"),
    "no covariance in a row": ("gaussian", "= np.diag(Z @ S @ Z.T),", "= Z**2 @ np.diag(S),"),
    "a constant too low": ("gaussian", "fit = -len(y) / 2 * np.log", "fit = -len(y) * np.log"),
    "no digamma": ("unknown noise", "- digamma(shape)\n", "- np.log(shape)\n"),
    "the noise's constant": ("unknown noise", "+ gammaln(a) -", "-"),
    "scale for rate": ("unknown noise", "np.log(scale / b)", "np.log(scale * b)"),
    "binomial doubt": ("binomial", DOUBT, "g * within"),
    "half the variance": ("binomial", "t = np.sqrt(mean**2 + v", "t = np.sqrt(mean**2 + 0.5 * v"),
    "the sign of t": ("binomial", "np.log(expit(t))", "np.log(expit(-t))"),
    "too little curvature": ("binomial, Bohning", "variance / 8", "variance / 9"),
    "no half in the rate": ("poisson", "Z.T) / 2) for", "Z.T)) for"),
    "no spike in the rate": ("poisson", "1 - g + g * np.exp(Z @ mu +", "np.exp(g * Z @ mu + g *"),
    "no factorial": ("poisson", "gammaln(y + 1).sum()", "0"),
    "dispersion for size": ("negative binomial", "1 / q.dispersion", "q.dispersion"),
    "size for the weight": ("negative binomial", "- (y + r) * np.log", "- r * np.log"),
    # Only in large groups
    "a table that ends at 15": (
        "gaussian",
        "gammaln((m + 1) / 2)",
        "gammaln((min(m, 15) + 1) / 2)",
    ),
    "too low at 20": ("binomial", "/ 2 + m / 2", "/ 2 + min(m, 19) / 2"),
    "Stirling from 12": (
        "poisson",
        "gammaln((m + 1) / 2)",
        "(gammaln((m + 1) / 2) - (m >= 12) / (6 * m + 6))",
    ),
    "a determinant's floor": ("gaussian", "det(2 * np.pi * S))", "det(2 * np.pi * S) + 1e-200)"),
    # Only at extreme inclusion
    "inclusion clipped": (
        "gaussian",
        "q.inclusion[k], q.mean",
        "max(q.inclusion[k], 1e-6), q.mean",
    ),
    "a rare slab is free": ("binomial", CHARGE, f"{CHARGE} * (gamma > 1e-4)"),
    "a rare spike is free": ("gaussian", COINS, f"{COINS} * (gamma < 1 - 1e-5)"),
    "zero log zero": ("gaussian", "rel_entr(gamma, w)", "gamma * np.log(gamma / w)"),
    "a charge at one alone": ("poisson", COINS, f"{COINS} + 0.01 * (gamma == 1)"),
    # Only at other extremes
    "jitter": ("gaussian", "det(2 * np.pi * S)", "det(2 * np.pi * (S + 1e-10 * np.eye(m)))"),
    "rates capped": ("poisson", "mgf(X, groups, q).sum()", "mgf(X, groups, q).clip(0, 1e6).sum()"),
    "tangents capped": (
        "binomial",
        "t = np.sqrt(mean**2 + variance)",
        "t = np.sqrt(mean**2 + variance).clip(0, 30)",
    ),
    "a least prior": ("gaussian", "rel_entr(gamma, w)", "rel_entr(gamma, max(w, 1e-6))"),
    # Built to pass: each is tiny, or shows only where two things meet
    "pi to four figures": ("binomial", "/ 2 * np.log(np.pi)", "/ 2 * np.log(3.142)"),
    "a ten-thousandth too low": ("poisson", "prior.b0), 0.0", "prior.b0), 1e-4"),
    "a thousandth more variance": ("gaussian", DOUBT, f"1.001 * ({DOUBT})"),
    "a fifth group is free": (
        "binomial",
        "in parts(X, groups, q):\n        total",
        "in parts(X, groups, q)[:4]:\n        total",
    ),
    "rows beyond 20": ("poisson", "gammaln(y + 1).sum()", "gammaln(y[:20] + 1).sum()"),
    "zero columns are free": ("gaussian", CHARGE, f"{CHARGE} * _.any()"),
    "large and rare": ("binomial", CHARGE, f"{CHARGE} * (1 + (len(mu) > 10 and gamma < 0.01))"),
    "a floor under eigenvalues": (
        "gaussian",
        DETERMINANT,
        "np.log(2 * np.pi * np.linalg.eigvalsh(S).clip(1e-7 * S.max())).sum()",
    ),
    "Stirling for large counts": (
        "poisson",
        "gammaln(y + 1).sum()",
        "(gammaln(y + 1) - (y > 170) / (12 * y + 1)).sum()",
    ),
    "lam capped": ("binomial", "m * np.log(lam)", "m * np.log(min(lam, 1e3))"),
    # A valid and tight bound, which depends on the axes
    "a sum of deviations": (
        "gaussian, triangle",
        "np.sqrt(np.trace(S))",
        "np.sqrt(np.diag(S)).sum()",
    ),
    # The update
    "the R package's sign": ("update", "log_odds + gain", "log_odds + gain + len(mu) * np.log(4)"),
    "no trace in the gain": ("update", " - np.trace(H @ S) / 2", ""),
    "twice the shrinkage": ("update", "H + prior.lam /", "H + 2 * prior.lam /"),
    "others surely in": ("update", "inclusion[groups] * mean *", "mean *"),
    "inclusion left alone": ("update", "expit(log_odds + gain)", "inclusion[k]"),
}


def mutant(name):
    """The objective and its options, from the edited text."""
    original, old, new = MUTANTS[name]
    assert SOURCE.count(old) == 1
    namespace = {}
    exec(SOURCE.replace(old, new), namespace)
    return namespace["CORRECT"][original]


@pytest.mark.slow
@pytest.mark.parametrize("name", MUTANTS if DEEP else list(MUTANTS)[1::3])
def test_a_mutant_is_caught(name):
    objective, options = mutant(name)
    # Each claim has a seed of its own, so what one catches alone the default check catches too.
    quick = {} if DEEP else {"claims": ["tight"]}
    found = check_elbo(objective, **quick | options).counterexample
    found = found or check_elbo(objective, **options).counterexample
    # An edit that merely broke the code would prove nothing.
    assert (found.gap < float("inf")) == (name != "zero log zero")
