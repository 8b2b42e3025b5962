"""The ``gsvb-theory audit`` command."""

from typing import TYPE_CHECKING, Annotated, Literal

from typer import Option

from gsvb._cli import DataOptions, FileOptions, with_option_sets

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
) -> None:
    """Check the theorems' hypotheses for a design, a support and a prior.

    The columns are used as they are, neither centred nor standardised.
    """
    from gsvb import Prior
    from theory_checks._audit import audit

    prior = Prior(lam="auto" if lam is None else lam, a0=a0, b0=b0)
    data = source.read(files, wanted=[name for value in support for name in value.split(",")])
    labels = [label for value in support for label in _groups_named(value, data)]
    options = {"rho": rho, "time_limit": time_limit}
    print(audit(data.X, data.groups, labels, prior, method=method, **options))


def _groups_named(value: str, data: "Dataset") -> list[str]:
    try:  # as one label first, since a formula's term may itself hold commas
        return [data.find_group(value)]
    except ValueError:
        return [data.find_group(part) for part in value.split(",") if part.strip()]
