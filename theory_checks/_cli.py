"""The ``gsvb-theory`` command."""

import json
import textwrap
import tomllib
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from gsvb._cli import FileOptions, new_app, run, with_option_sets
from theory_checks._audit_command import audit_command
from theory_checks._design_options import DesignOptions
from theory_checks._runner.result import FAILURES
from theory_checks._runner.run import run_study
from theory_checks._runner.settings import change_settings, describe_settings, explain_settings
from theory_checks._runner.study import find_study, study_names

app = new_app("Put the theorems of group spike-and-slab variational Bayes to the test.")
app.command("audit")(audit_command)

Quick = Annotated[bool, typer.Option("--quick", help="Use the study's small defaults.")]


@app.command("list")
def list_command(
    study: Annotated[str | None, typer.Argument(help="A study whose settings to show.")] = None,
    quick: Quick = False,
) -> None:
    """List the studies, or print one study's settings as a TOML file for --config."""
    if study is None:
        names = study_names()
        for name in names:
            print(f"{name:<{max(map(len, names))}}  {find_study(name).about}")
        return
    found = find_study(study)
    print(textwrap.indent(f"{found.about}\n\n{explain_settings(found.full)}", "# ", bool))
    for name, value in describe_settings(found.quick if quick else found.full).items():
        if value is not None:
            print(f"{name} = {json.dumps(value)}")


@app.command("run")
@with_option_sets
def run_command(
    study: Annotated[str, typer.Argument(help="A name from `gsvb-theory list`, or your own .py.")],
    out: Annotated[Path, typer.Option(help="A new folder, or that of a run to resume.")],
    *,
    quick: Quick = False,
    replicates: Annotated[int | None, typer.Option(help="Data sets at each point.")] = None,
    seed: Annotated[int | None, typer.Option(help="The root of every cell's seed.")] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Change a setting, as in signals=1,2,4."),
    ] = None,
    config: Annotated[Path | None, typer.Option(help="A TOML file of settings.")] = None,
    workers: Annotated[int | None, typer.Option(help="Processes; by default, all cores.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    store: Annotated[Path | None, typer.Option(help="Also copy the summary alone here.")] = None,
    own: DesignOptions,
    files: FileOptions,
) -> None:
    """Run a study, or resume it, and print its verdict."""
    found = find_study(study)
    flags = {"replicates": replicates, "seed": seed}
    settings = {
        **(_read_config(config) if config else {}),
        **dict(map(_parse_change, changes or [])),
        **{name: value for name, value in flags.items() if value is not None},
    }
    # Checked here too, so that a setting named like an argument below is refused as unknown.
    change_settings(found.quick if quick else found.full, settings)
    X, groups = own.read(files)
    result = run_study(
        found,
        out,
        quick=quick,
        X=X,
        groups=groups,
        workers=workers,
        scheduler=scheduler,
        store=store,
        progress=True,
        **settings,
    )
    print(result.verdict)
    for kind, count in result.manifest["cells_with_warnings"].items():
        print(f"Cells that gave a {kind}: {count}.")
    print(f"The results are in {out}.")
    if len(result.failures):
        raise ValueError(
            f"{len(result.failures)} of {result.manifest['cells']} cells failed; see "
            f"{out / FAILURES}. The first: {result.failures['error'].iloc[0]}"
        )


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    return run(app, "gsvb-theory", arguments)


def _read_config(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except ValueError as error:
        raise ValueError(f"{path} is not a TOML file: {error}.") from None


def _parse_change(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"--set needs NAME=VALUE; got {text!r}.")
    return name.strip(), _parse_value(value)


def _parse_value(text: str) -> Any:
    """Read a TOML value, allowing words without quotes and lists without brackets."""
    for attempt in (text, f"[{text}]"):
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(f"value = {attempt}")["value"]
    if "," in text:
        return [_parse_value(part) for part in text.strip("[] ").split(",")]
    return text.strip("[] ")
