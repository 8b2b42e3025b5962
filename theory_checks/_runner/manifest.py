"""The manifest: which study a folder holds, and how it was run."""

import json
import platform
import re
from importlib.metadata import version
from pathlib import Path
from typing import Any

from joblib import cpu_count

from gsvb import __version__
from theory_checks._runner.settings import Settings, describe_settings

MANIFEST = "manifest.json"
FORMAT_VERSION = 1

Manifest = dict[str, Any]

_EARLIER_RELEASES = ("0.1.0", "0.2.0")  # whose folders resume under this one
_LIBRARIES = ["numpy", "scipy", "numba", "pandas", "scikit-learn", "cvxpy"]
# Full-size settings that an earlier release had, and with which its folders must still resume.
_FORMER_DEFAULTS = {
    ("contraction", "path"): [
        [200, 500, 2, 2],
        [350, 1500, 3, 3],
        [600, 4000, 4, 4],
        [1000, 10_000, 5, 5],
    ],
    ("rivals", "size_replicates"): 8,
}
# Settings that an earlier release lacked, at the values that ask for no cells that it did not have.
_ADDED: dict[str, dict[str, Any]] = {
    "contraction-experiment": {"family": "gaussian"},
    "optima": {"problems": 0, "kinds": []},
    "rivals": {"size_replicates": 0, "peer_replicates": 0, "identity_replicates": 0},
}


def new_manifest(name: str, settings: Settings) -> Manifest:
    """Describe a run that is about to start."""
    libraries = {library: version(library) for library in _LIBRARIES}
    return {
        "format_version": FORMAT_VERSION,
        "study": name,
        "settings": describe_settings(settings),
        "versions": {"gsvb": __version__, "python": platform.python_version(), **libraries},
        "hardware": {"system": platform.system(), "processor": _processor(), "cores": cpu_count()},
        "finished": False,
    }


def read_manifest(folder: Path) -> Manifest:
    """Read a folder's manifest, if this version of the package understands it."""
    path = folder / MANIFEST
    if not path.is_file():
        raise FileNotFoundError(f"{folder} holds no study: it has no {MANIFEST}.")
    try:
        manifest = json.loads(path.read_bytes())
    except ValueError:
        raise ValueError(f"{path} is damaged: it is not JSON.") from None
    found = manifest.get("format_version") if isinstance(manifest, dict) else None
    if found not in (None, FORMAT_VERSION):
        raise ValueError(f"{path} has format version {found}; this gsvb reads {FORMAT_VERSION}.")
    if found is None or not {"study", "settings", "versions", "finished"} <= manifest.keys():
        raise ValueError(f"{path} is not the manifest of a study.")
    return manifest


def former_defaults(name: str, folder: Path | None, quick: bool) -> dict[str, Any]:
    """The settings of a folder's run that were this study's defaults in an earlier release."""
    if folder is None or not (folder / MANIFEST).is_file():
        return {}
    former = {key: value for (study, key), value in _FORMER_DEFAULTS.items() if study == name}
    former = ({} if quick else former) | _ADDED.get(name, {})
    held = _settings(read_manifest(folder))
    return {key: value for key, value in former.items() if held.get(key) == value}


def earlier_release(folder: Path | None) -> str | None:
    """The version that last ran in a folder, unless it is this one."""
    if folder is None or not (folder / MANIFEST).is_file():
        return None
    found = read_manifest(folder)["versions"]["gsvb"]
    return None if found == __version__ else str(found)


def _settings(manifest: Manifest) -> dict[str, Any]:
    return _ADDED.get(manifest["study"], {}) | manifest["settings"]


def check_folder(folder: Path, manifest: Manifest, ignoring: str | None = None) -> None:
    """Require a folder that is new, empty, or holds a run with the same settings."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file; the results need a folder.")
    if (folder / MANIFEST).exists():
        changes = _differences(read_manifest(folder), manifest)
        if changes:
            raise FileExistsError(
                f"{folder} holds a run with other settings ({changes}). Choose another folder."
            )
    elif any(not path.name.startswith((".", ignoring or ".")) for path in folder.glob("*")):
        raise FileExistsError(f"{folder} holds other files. Choose a new or empty folder.")


def _differences(old: Manifest, new: Manifest) -> str:
    if old["study"] != new["study"]:
        return f"the study {old['study']!r}, not {new['study']!r}"
    before, after = ({**_settings(each), "gsvb": each["versions"]["gsvb"]} for each in (old, new))
    if before["gsvb"] in _EARLIER_RELEASES:
        before["gsvb"] = after["gsvb"]
    changed = [name for name in before | after if before.get(name) != after.get(name)]
    listed = [f"{name} = {before.get(name)}, not {after.get(name)}" for name in changed[:2]]
    return "; ".join(listed) + (f"; also {', '.join(changed[2:])}" if changed[2:] else "")


def _processor() -> str:
    # On Linux, `platform` knows only the architecture.
    details = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    return model[1] if model else platform.processor() or platform.machine()
