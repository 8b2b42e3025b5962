"""The `gsvb` command, and the parts of it that `gsvb-theory` shares."""

from collections.abc import Sequence
from typing import Annotated

import typer

from gsvb._cli.example import example_command
from gsvb._cli.fit import fit_command
from gsvb._cli.options import DataOptions, FileOptions, with_option_sets
from gsvb._cli.predict import predict_command
from gsvb._cli.running import new_app, run
from gsvb._version import __version__

__all__ = ["DataOptions", "FileOptions", "main", "new_app", "run", "with_option_sets"]


def main(arguments: Sequence[str] | None = None) -> int:
    """Run `gsvb`, and return its exit status."""
    app = new_app("Select groups of predictors by spike-and-slab variational Bayes.")
    app.callback()(_common_options)
    app.command("fit")(fit_command)
    app.command("predict")(predict_command)
    app.command("example")(example_command)
    return run(app, "gsvb", arguments)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"gsvb {__version__}")
        raise typer.Exit


def _common_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    pass
