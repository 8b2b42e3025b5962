"""A study's results, in memory and in a folder."""

import json
from dataclasses import asdict, dataclass, field
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from gsvb._inputs.checks import check_choice
from gsvb._inputs.files import atomic_path
from theory_checks._runner.journal import JOURNAL
from theory_checks._runner.manifest import MANIFEST, Manifest, check_folder, read_manifest
from theory_checks._runner.study import Study, Tables, Verdict, find_study, stored_study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ROWS = "results.csv"
FAILURES = "failures.csv"
_VERDICT = "verdict.json"
SUMMARY = "summary-{}.csv"


@dataclass(frozen=True, eq=False)
class StudyResult:
    """The outcome of `run_study` or `load_study`.

    Attributes
    ----------
    study : Study
    summary : mapping of str to DataFrame
        The study's small tables, by name.
    verdict : Verdict
    manifest : dict
        Settings, versions, hardware, counts of cells and warnings, and CPU seconds.
    rows : DataFrame or None
        Every row of ``results.csv``; None for a copy made by `store`.
    failures : DataFrame
        The keys and the error of each cell that failed.
    """

    study: Study
    summary: Tables
    verdict: Verdict
    manifest: Manifest
    rows: pd.DataFrame | None = None
    failures: pd.DataFrame = field(default_factory=pd.DataFrame)

    def figure(self, name: str | None = None) -> "Figure":
        """Draw one of the study's figures, by default its first."""
        import matplotlib.pyplot as plt
        from matplotlib.collections import PolyCollection
        from matplotlib.colors import to_rgba
        from matplotlib.lines import Line2D

        names = list(self.study.figures)
        if not names:
            raise ValueError(f"The study {self.study.name!r} has no figures here.")
        name = names[0] if name is None else name
        check_choice("name", name, names)
        with plt.style.context("gsvb.style"):
            figure = self.study.figures[str(name)](self.summary)
            # A colour such as "C0" would be looked up on showing, after the style has gone.
            for line in figure.findobj(Line2D):
                line.set_color(to_rgba(line.get_color()))
            for band in figure.findobj(PolyCollection):
                band.set_facecolor(band.get_facecolor())
        plt.close(figure)  # or a notebook would show it twice
        return figure

    def store(self, folder: str | PathLike[str]) -> None:
        """Copy the summary, verdict and manifest, without the rows, for `load_study` to open."""
        folder = Path(folder)
        check_store(folder, self.manifest)
        if self.manifest["failed_cells"]:
            raise ValueError("A run with failed cells is not stored; run it again to retry them.")
        folder.mkdir(parents=True, exist_ok=True)
        write_json(folder / MANIFEST, {**self.manifest, "finished": False})
        write_summary(folder, self)

    def __repr__(self) -> str:
        return (
            f"Study {self.study.name}: {self.manifest['cells']} cells\n"
            f"Tables: {', '.join(self.summary)}\nFigures: {', '.join(self.study.figures)}\n"
            f"{self.verdict}"
        )


def load_study(folder: str | PathLike[str], study: Study | None = None) -> StudyResult:
    """Open the folder of a finished run, or a copy made by `StudyResult.store`.

    Parameters
    ----------
    folder : path
    study : Study, optional
        For a study of your own, to draw its figures afresh. Without it they are the folder's
        pictures. Nothing in a folder is ever run.
    """
    folder = Path(folder)
    manifest = read_manifest(folder)
    if not manifest["finished"]:
        raise ValueError(f"The run in {folder} is unfinished; run the study again to resume it.")
    verdict = json.loads((folder / _VERDICT).read_bytes())
    pictures = {
        path.stem.removeprefix("figure-"): partial(_show_picture, path.resolve())
        for path in sorted(folder.glob("figure-*.png"))
    }
    return StudyResult(
        find_study(study) if study else stored_study(str(manifest["study"]), pictures),
        {name: _read_table(folder / SUMMARY.format(name)) for name in manifest["tables"]},
        Verdict(verdict["outcome"], tuple(verdict["reasons"])),
        manifest,
        _read_table(folder / ROWS) if (folder / ROWS).exists() else None,
        _read_table(folder / FAILURES) if (folder / FAILURES).exists() else pd.DataFrame(),
    )


def check_store(folder: Path, manifest: Manifest) -> None:
    """Require a folder that can take the small parts of the run with this manifest."""
    check_folder(folder, manifest)
    if (folder / JOURNAL).exists():
        raise FileExistsError(f"{folder} holds a whole run; store the summary in another folder.")


def write_summary(folder: Path, result: StudyResult) -> None:
    """Write the small parts. The manifest goes last, as it declares them finished."""
    for path in folder.glob(SUMMARY.format("*")):
        if path.name not in map(SUMMARY.format, result.summary):
            path.unlink()
    for name, table in result.summary.items():
        write_table(folder / SUMMARY.format(name), table, float_format="%.6g")
    write_json(folder / _VERDICT, asdict(result.verdict))
    write_json(folder / MANIFEST, result.manifest)


def write_figures(folder: Path, result: StudyResult) -> None:
    """Write each figure as a PNG file."""
    for name in result.study.figures:
        with atomic_path(folder / f"figure-{name}.png") as draft:
            result.figure(name).savefig(draft)


def write_table(path: Path, table: pd.DataFrame, float_format: str | None = None) -> None:
    """Write a CSV file."""
    with atomic_path(path) as draft:
        table.to_csv(draft, index=False, float_format=float_format)


def write_json(path: Path, value: Any) -> None:
    """Write a JSON file."""
    with atomic_path(path) as draft:
        draft.write_text(json.dumps(value, indent=1) + "\n")


def _show_picture(path: Path, tables: Tables) -> "Figure":
    import matplotlib.pyplot as plt

    picture = plt.imread(path)
    figure, axes = plt.subplots(figsize=(6.8, 6.8 * picture.shape[0] / picture.shape[1]))
    axes.imshow(picture)
    axes.set_axis_off()
    return figure


def _read_table(path: Path) -> pd.DataFrame:
    try:
        # Only an empty field is missing: "None" or "NA" may be a label.
        return pd.read_csv(path, keep_default_na=False, na_values=[""])
    except pd.errors.EmptyDataError:
        return pd.DataFrame()
