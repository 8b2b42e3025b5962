"""`gsvb example`. Libraries are imported where they are used, so that the help is quick."""

from pathlib import Path
from typing import Annotated

from typer import Argument

from gsvb._cli.options import Overwrite


def example_command(
    folder: Annotated[Path, Argument(metavar="DIR", help="Where to write.")] = Path("examples"),
    overwrite: Overwrite = False,
) -> None:
    """Write the files of a simulated trial, to try the other commands on.

    \b
    gsvb example
    gsvb fit examples/trial.csv --response y --groups examples/groups.csv
    """
    from gsvb._inputs.files import check_writable, csv_text, write_csv
    from gsvb.datasets._trial import trial_files

    tables = trial_files()
    needed = {
        folder / name: table
        for name, table in tables.items()
        if not _holds(folder / name, csv_text(table))
    }
    for path in needed:
        if path.exists() and not overwrite:
            raise ValueError(f"{path} already exists; name another folder, or pass --overwrite.")
    if needed:
        check_writable(folder)
    folder.mkdir(parents=True, exist_ok=True)
    for path, table in needed.items():
        write_csv(table, path)
    print(f"The example's files are {', '.join(str(folder / name) for name in tables)}.")


def _holds(path: Path, text: str) -> bool:
    return path.is_file() and path.read_text(encoding="utf-8", errors="replace") == text
