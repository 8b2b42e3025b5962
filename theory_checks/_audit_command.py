"""The ``gsvb-theory audit`` command."""

import warnings
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import Option

from gsvb._cli import DataOptions, FileOptions, with_option_sets
from theory_checks._design_options import DesignOptions, GroupSize, is_array

if TYPE_CHECKING:
    from gsvb._inputs.files import Dataset


@with_option_sets
def audit_command(
    source: DataOptions,
    support: Annotated[
        list[str],
        Option(metavar="GROUP", help="A truly non-zero group. Repeat it, or separate by commas."),
    ],
    files: FileOptions,
    group_size: GroupSize = None,
    lam: Annotated[
        float | None,
        Option(metavar="RATE", help="The slab's rate. Without it, its range is shown."),
    ] = None,
    a0: Annotated[float, Option(metavar="X", help="First Beta parameter of inclusion.")] = 1.0,
    b0: Annotated[
        float | None,
        Option(metavar="X", help="Second Beta parameter.  [default: the number of groups]"),
    ] = None,
    rho: Annotated[
        float, Option(metavar="X", help="Take the sparse constants at X times the support's size.")
    ] = 2.0,
    time_limit: Annotated[
        float, Option(metavar="SECONDS", help="Time for the three design constants.")
    ] = 30.0,
    method: Annotated[
        Literal["auto", "quick"], Option(help="'quick' tries the cheap bounds only.")
    ] = "auto",
    certify: Annotated[
        bool, Option("--certify", help="Fit the response, and give a limit for the fit's error.")
    ] = False,
    noise_variance: Annotated[
        float | None, Option(metavar="X", help="For --certify.  [default: from the residuals]")
    ] = None,
) -> None:
    """Check the theorems' hypotheses for a design, a support and a prior.

    The columns are used as they are, neither centred nor standardised. DATA may be a .npy
    array, and then --groups is one too. Groups from --group-size are numbered from 0.
    """
    from gsvb import Prior
    from theory_checks._audit import audit

    prior = Prior(lam="auto" if lam is None else lam, a0=a0, b0=b0)
    names = [name for value in support for name in value.split(",")]
    if noise_variance is not None and not certify:
        raise ValueError("--noise-variance applies only with --certify.")
    y = _response(source, files) if certify else None
    if is_array(source.data) or group_size is not None:
        X, groups, labels = _unnamed_columns(source, group_size, files, names)
    else:
        data = source.read(files, wanted=names)
        X, groups = data.X, data.groups
        labels = [label for value in support for label in _groups_named(value, data)]
    options: dict[str, Any] = {"method": method, "rho": rho, "time_limit": time_limit}
    print(audit(X, groups, labels, prior, y=y, noise_variance=noise_variance, **options))


def _response(source: DataOptions, files: FileOptions) -> Any:
    from gsvb._inputs.formula.response import Support

    if is_array(source.data):
        raise ValueError("--certify needs a table that holds the response, and not an array.")
    with warnings.catch_warnings(action="ignore"):  # the table's notes come when it is read again
        return source.read(files).for_fit(Support("gaussian", "numbers"))[1]


def _unnamed_columns(
    source: DataOptions, group_size: int | None, files: FileOptions, names: list[str]
) -> tuple[Any, Any, list[Any]]:
    """The matrix, its groups and the support, where the groups do not come from a header."""
    from gsvb._inputs.groups import parse_groups

    if source.groups is not None and group_size is not None:
        raise ValueError("Give --groups or --group-size, not both.")
    size = 1 if group_size is None and source.groups is None else group_size
    if not is_array(source.data):
        X, groups = source.read(files).X, size
    elif source.response or source.formula or source.factor:
        raise ValueError("--response, --formula and --factor need a table, and not an array.")
    else:
        X, groups = DesignOptions(
            design=source.data, groups=source.groups, group_size=size, ignore=source.ignore
        ).read(files)
    known = {str(label): label for label in parse_groups(groups, X.shape[1]).names}
    return X, groups, [known.get(name, name) for name in map(str.strip, names) if name]


def _groups_named(value: str, data: "Dataset") -> list[str]:
    try:  # as one label first, since a formula's term may itself hold commas
        return [data.find_group(value)]
    except ValueError:
        return [data.find_group(part) for part in value.split(",") if part.strip()]
