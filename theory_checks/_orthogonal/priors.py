"""The priors that the book compares, in logs, with the limits of their worst risks."""

import math
from typing import Any, NamedTuple

from scipy.special import gammainc

from gsvb import Prior
from theory_checks._orthogonal.group import Group

# The arguments with which `gsvb.fit` fits the model of the exact answers.
KNOWN_NOISE: dict[str, Any] = {"noise_variance": 1.0, "intercept": False, "standardize": False}

LABELS: dict[str, str] = {
    "theorem": "theorem, least λ",
    "middle": "theorem, λ = ‖X‖",
    "upper": "theorem, greatest λ",
    "paper": "paper, n fixed",
    "tall": "paper, n = Mm",
    "matched": "matched",
}


class NamedPrior(NamedTuple):
    """A prior with ``a0 = 1``."""

    log_rate: float
    log_b0: float
    limit: float  # of the mean's worst risk over s log M, as M grows with m and s fixed
    clutter: float = 0.0  # what empty groups add to that limit, in the posterior loss

    def group(self, m: int, posterior: str = "variational") -> Group:
        """How the prior treats a group of m columns."""
        return Group(m, self.log_rate, -self.log_b0, posterior)

    def for_fit(self, n: int) -> Prior:
        """The prior for columns of squared length n."""
        return Prior(lam=math.sqrt(n) * math.exp(self.log_rate), b0=math.exp(self.log_b0))


def named_prior(name: str, M: int, m: int, s: int, n: int, u: float) -> NamedPrior:
    """One of `LABELS`. The theorem's three have ``b0 = M^u`` and ``||X||^2 = n m``.

    The paper's two have lambda = 1 and b0 = M. The matched prior knows s, and expects groups
    that can just be detected.
    """
    log_M, log_norm = math.log(M), math.log(m) / 2  # of ||X|| / sqrt(n)
    greatest = log_norm + math.log(6 * math.sqrt(log_M))
    detectable = math.log(m * (m + 1) / (2 * (m + log_M))) / 2
    # The s expected groups that the prior puts below the boundary are never ruled out.
    clutter = 2 * float(gammainc(m + 2, math.sqrt(m * (m + 1))))
    return {
        "theorem": NamedPrior(log_norm - log_M / m, u * log_M, 2 * (u + 1)),
        "middle": NamedPrior(log_norm, u * log_M, 2 * u),
        "upper": NamedPrior(greatest, u * log_M, (6 * math.sqrt(m) + math.sqrt(2 * u)) ** 2),
        "paper": NamedPrior(-math.log(n) / 2, log_M, 2.0),
        "tall": NamedPrior(-log_norm - log_M / 2, log_M, 2.0 + m),
        "matched": NamedPrior(detectable, log_M - math.log(s), 2.0, clutter),
    }[name]
