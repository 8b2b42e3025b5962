"""The lemmas behind the theorems, each against the quantity that it bounds."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gsvb._inputs.checks import check_count, check_positive
from theory_checks._runner.study import Row
from theory_checks._simulate import simulate_design
from theory_checks.studies import Cell, Settings, Study, grid
from theory_checks.studies.theorems import _lemma_trials as trials
from theory_checks.studies.theorems._lemma_figures import (
    draw_divergence,
    draw_remark,
    draw_transfer,
)
from theory_checks.studies.theorems._lemma_summary import judge, summarise

Part = Literal["noise", "divergence", "transfer", "remark", "copies"]

_ENUMERATED = 8  # groups in the transfer part, whose tiny tails no sampler could see
_MOST_TRUE_GROUPS = 10  # the evidence integrates one model, of at most 12 groups
_COPIES = (100, 1000, 10_000)


@dataclass(frozen=True)
class LemmaSettings(Settings):
    """What to check, and at which sizes.

    Attributes
    ----------
    parts : tuple of {"noise", "divergence", "transfer", "remark", "copies"}
        "divergence" also checks the lower bound on the evidence.
    n, m, s : int
        Rows, columns per group, and true groups.
    M : tuple of int
        Numbers of groups.
    other_s : tuple of int
        More numbers of true groups for the divergence, at the middle M.
    setting : {1, 2, 3, 4}
    u : float
        The prior has b0 = M ** u.
    signals : tuple of float
        Strengths of the true groups, as multiples of the detection boundary.
    noise_draws : int
        Noise vectors for each design.
    gaps : tuple of float
        How far a spoilt fit's ELBO falls, as multiples of s log M.
    gap_growth : float
        The gaps also grow as this power of M. Above zero, the remark's hypothesis fails.
    """

    replicates: int = 16
    parts: tuple[Part, ...] = ("noise", "divergence", "transfer", "remark", "copies")
    n: int = 200
    m: int = 2
    s: int = 2
    M: tuple[int, ...] = (8, 40, 200, 1000)
    other_s: tuple[int, ...] = (1, 4, 8)
    setting: Literal[1, 2, 3, 4] = 3
    u: float = 1.5
    signals: tuple[float, ...] = (1.0, 3.0)
    noise_draws: int = 20_000
    gaps: tuple[float, ...] = (1.0, 4.0)
    gap_growth: float = 0.0

    def __post_init__(self) -> None:
        for name in ["parts", "M", "signals", "gaps"]:
            if not getattr(self, name):
                raise ValueError(f"{name} needs at least one value.")
        for name in ["n", "m", "s", "noise_draws"]:
            check_count(name, getattr(self, name))
        for name, least in [
            ("u", self.u),
            ("signals", min(self.signals)),
            ("gaps", min(self.gaps)),
        ]:
            check_positive(name, least)
        if self.s >= _ENUMERATED or min(self.M) <= max(self.s, 2):
            raise ValueError(f"s must be below {_ENUMERATED}, and every M above both s and 2.")
        most = min(_MOST_TRUE_GROUPS, self.middle)
        if not all(1 <= s <= most for s in self.other_s):
            raise ValueError(f"other_s must lie between 1 and {most}; got {self.other_s}.")

    @property
    def middle(self) -> int:
        """The M at which s varies."""
        return sorted(self.M)[len(self.M) // 2]


def cells(settings: LemmaSettings) -> Iterator[Row]:
    """One cell for each data set, or for each design in the parts that need no replicates."""
    replicates, s = range(settings.replicates), [settings.s]
    cases = {"limit": ["lower", "upper"], "signal": settings.signals, "replicate": replicates}
    other_s = sorted(set(settings.other_s) - {settings.s})
    strongest = [max(settings.signals)]
    grids = {
        "noise": grid(m=sorted({1, settings.m}), M=settings.M),
        "divergence": grid(M=settings.M, s=s, **cases)
        + grid(M=[settings.middle], s=other_s, **cases),
        "transfer": grid(M=[_ENUMERATED], s=s, **cases),
        "remark": grid(M=settings.M, s=s, limit=["lower"], signal=strongest, replicate=replicates),
        "copies": grid(M=_COPIES),
    }
    for part in dict.fromkeys(settings.parts):
        yield from ({"part": part, **keys} for keys in grids[part])


def run(cell: Cell, settings: LemmaSettings) -> Iterator[Row]:
    """The measurements of one cell."""
    part, M, m = cell["part"], cell["M"], cell.keys.get("m", settings.m)
    if part == "copies":
        yield trials.copies_trial(M)
        return
    rng = np.random.default_rng(cell.seed)
    X = simulate_design(settings.n, M * m, m, setting=settings.setting, random_state=rng)
    if part == "noise":
        yield trials.noise_trial(X, m, settings.noise_draws, rng)
        return
    case = trials.draw_case(X, m, cell["s"], cell["limit"], cell["signal"], settings.u, rng)
    if part == "divergence":
        yield trials.divergence_trial(case, cell.seed)
    elif part == "transfer":
        yield from trials.transfer_trial(case, cell.seed)
    else:
        growth = (M / min(settings.M)) ** settings.gap_growth
        yield from trials.remark_trial(case, {gap: gap * growth for gap in settings.gaps})


STUDY = Study(
    name="lemmas",
    about="Do the lemmas behind the theorems hold, and with how much to spare?",
    full=LemmaSettings(),
    quick=LemmaSettings(replicates=4, M=(10, 100), other_s=(), signals=(1.0,), noise_draws=2000),
    cells=cells,
    run=run,
    summarise=summarise,
    judge=judge,
    figures={"divergence": draw_divergence, "transfer": draw_transfer, "remark": draw_remark},
)
