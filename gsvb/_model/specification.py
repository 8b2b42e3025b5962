"""A model and its data, as every entry point hands them on."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

from gsvb._inputs.binary import Classes
from gsvb._inputs.checks import check_choice, check_positive
from gsvb._inputs.encoding import Encoding
from gsvb._inputs.missing import RULES, Imputer
from gsvb._model.families import FAMILIES
from gsvb._model.prior import Prior, check_prior


@dataclass(frozen=True)
class Preprocessing:
    """What a scikit-learn estimator has done to the data already, and new rows must undergo too."""

    notes: tuple[str, ...] = ()
    imputer: Imputer | None = None
    classes: Classes | None = None  # what the zeros and ones of y stand for
    offset_column: str | None = None  # if the offset was taken out of X
    column_names: tuple[Hashable, ...] = ()  # of what was then left of X
    filled: tuple[Hashable, ...] = ()  # the columns whose gaps were filled
    has_exposures: bool = False  # whether y was a rate, and so the weights are not frequencies

    def added_to(self, encoding: Encoding) -> Encoding:
        """The encoding of the data as they were before."""
        imputer, classes = self.imputer or encoding.imputer, self.classes or encoding.classes
        encoding = replace(encoding, imputer=imputer, classes=classes)
        if self.offset_column is None:
            return encoding
        from gsvb._inputs.formula.recipe import column_recipe

        offset = column_recipe(self.offset_column)
        return replace(encoding, column_names=self.column_names, offset=offset)


@dataclass(frozen=True, eq=False)
class Specification:
    """The arguments of `gsvb.fit` that say what the posterior is. The defaults are the paper's.

    The options are checked here, and the data by `prepare`.
    """

    X: Any
    y: Any
    groups: Any
    _: KW_ONLY
    family: str
    prior: Prior
    noise_variance: float | None = None
    intercept: bool = False
    standardize: bool | str = False
    always_in: Any = ()
    offset: Any = None
    sample_weight: Any = None
    trials: Any = None
    background: bool = False
    overlap: bool = False
    bilevel: bool = False
    missing: str = "error"
    preprocessing: Preprocessing = Preprocessing()

    def __post_init__(self) -> None:
        check_choice("family", self.family, list(FAMILIES))
        check_choice("intercept", self.intercept, [True, False])
        check_choice("standardize", self.standardize, [True, False, "shared", "groups"])
        check_choice("missing", self.missing, RULES)
        check_choice("background", self.background, [True, False])
        check_choice("overlap", self.overlap, [True, False])
        check_choice("bilevel", self.bilevel, [True, False])
        check_prior(self.prior)
        self._check_combination()
        if self.noise_variance is not None:
            check_positive("noise_variance", self.noise_variance)

    def _check_combination(self) -> None:
        if self.background and (self.overlap or self.bilevel):
            other = "overlap" if self.overlap else "bilevel"
            raise ValueError(f"background=True cannot be combined with {other}=True.")
        if self.bilevel and isinstance(self.standardize, str):
            raise ValueError(
                f"bilevel=True cannot be combined with standardize={self.standardize!r}, which "
                "treats a group's columns as one. Use standardize=True or False."
            )
        if self.bilevel and self.overlap:
            raise ValueError(
                "bilevel=True cannot be combined with overlap=True: the fit could not tell which "
                "of a column's groups it acts for, and would be too sure of one."
            )
        if self.prior.density and not self.bilevel:
            raise ValueError("The prior has a density, which applies only with bilevel=True.")
        if self.noise_variance is not None and not FAMILIES[self.family].has_noise:
            raise ValueError(
                f"noise_variance applies to the Gaussian family, not to {self.family!r}."
            )
