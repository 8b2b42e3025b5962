"""Saved fits: a record that holds numbers and names but no code."""

import json
import re
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from gsvb._inputs.checks import check_choice
from gsvb._inputs.files import atomic_path
from gsvb._inputs.files.packed import ZIP
from gsvb._inputs.formula.evaluate import Functions
from gsvb._inputs.formula.recipe import column_recipe
from gsvb._inputs.formula.stored import recipe_to_json
from gsvb._inputs.groups import Grouping
from gsvb._inputs.json_values import from_json, to_json
from gsvb._inputs.latent import LatentGroups
from gsvb._inputs.wording import listed
from gsvb._model.families import FAMILIES
from gsvb._model.prior import BY_GROUP, Prior
from gsvb._results.archive import read_archive, write_archive
from gsvb._results.average import Average
from gsvb._results.background import Background
from gsvb._results.coefficient_map import CoefficientMap
from gsvb._results.distribution import Distribution, Sample, SpikeSlab
from gsvb._results.records import (
    encoding_record,
    read_array,
    read_encoding,
    read_integers,
    read_positions,
    read_probabilities,
    read_signals,
    signal_records,
)
from gsvb._version import __version__

FORMAT = "gsvb-fit"
FORMAT_VERSION = 4

Fields = dict[str, Any]  # of a `Posterior`


def write(fields: Fields, path: Path) -> None:
    """Write a fit atomically: `path` holds either what it held before or the whole fit."""
    functions = fields["_encoding"].functions
    try:
        if functions:
            raise ValueError(
                f"its formula calls your own function {listed(functions)}, which cannot be "
                "restored without running code. Compute its result as a column, and fit that"
            )
        with atomic_path(path) as temporary:
            write_archive(to_record(fields), temporary)
    except ValueError as error:
        raise ValueError(f"This fit cannot be saved: {error}.") from None


def from_record(source: object, record: dict[str, Any], functions: Functions) -> Fields:
    """Check a record of any released version. `functions` are the user's own, from a pickle."""
    version = record.get("format_version")
    if type(version) is int and version > FORMAT_VERSION:
        raise ValueError(
            f"{source} has format version {version}, which is newer than the version "
            f"{FORMAT_VERSION} that gsvb {__version__} reads; upgrade gsvb."
        )
    try:
        check_choice("format_version", version, [1, 2, 3, FORMAT_VERSION])
        record = _from_version_1(record) if version == 1 else record
        record = _from_version_2(record) if version in (1, 2) else record
        # Version 4 only adds optional entries: df, scales, cells and noises.
        return _fields(record, functions)
    except KeyError as error:
        raise ValueError(f"{source} is damaged: it lacks the entry {error}.") from None
    except (ValueError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        raise ValueError(f"{source} is damaged: {str(error).rstrip('.')}.") from None


def read(path: Path) -> Fields:
    """The fields of the fit in a file."""
    with path.open("rb") as stream:
        is_archive = stream.read(4) in ZIP
    record = read_archive(path) if is_archive else _read_json(path)
    if not isinstance(record, dict) or record.get("format") != FORMAT:
        raise ValueError(f"{path} is not a saved gsvb fit.")
    return from_record(path, record, {})


def _read_json(path: Path) -> Any:
    """The first two versions were plain JSON."""
    content = path.read_bytes()
    try:
        return json.loads(content)
    except (ValueError, RecursionError):
        start = re.sub(rb"\s", b"", content[:100])
        opening = f'{{"format":"{FORMAT}"'.encode()
        if start.startswith(opening) or opening.startswith(start):
            raise ValueError(f"{path} is truncated or damaged; save the fit again.") from None
        return None


def to_record(fields: Fields) -> dict[str, Any]:
    """A fit as plain values and arrays."""
    encoding, joint, average = fields["_encoding"], fields["_joint"], fields["_average"]
    latent, background = fields["_to_user"].latent, fields["_to_user"].background
    groups = latent.groups if latent else fields["_mean_field"].grouping
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "gsvb_version": __version__,
        "family": fields["family"],
        "covariance": fields["covariance"],
        "prior": _prior_record(fields["prior"]),
        "converged": fields["converged"],
        "elbo_trace": to_json(fields["elbo_trace"].tolist()),
        "group_names": to_json(groups.names),
        "column_groups": groups.codes.tolist(),
        "nesting": latent
        and {"source": latent.source.tolist(), "units": latent.subgroups.codes.tolist()},
        **encoding_record(encoding),
        "mean_field": _distribution_record(fields["_mean_field"]),
        "joint": joint and _distribution_record(joint),
        "pip": average and average.pip,
        "signals": average and signal_records(average.signals),
        "pip_errors": average and average.errors,
        "doubt": average and average.warning,
        "sample": fields["_sample"] and _sample_record(fields["_sample"]),
        "column_covariances": fields["_column_covariances"],
        "default_method": fields["_default"],
        "notes": list(fields["notes"]),
        "variance_shares": fields["_shares"] and list(fields["_shares"]),
        "background": background and background.record(),
    }


def _from_version_1(record: dict[str, Any]) -> dict[str, Any]:
    """The record in version 2, with what version 1 did not keep marked as unknown."""
    recipe, column = record["recipe"], record["offset_column"]
    if recipe is not None:
        unknown: dict[str, Any] = {"shares": None, "absent": []}
        factors = {name: factor | unknown for name, factor in recipe["factors"].items()}
        recipe = recipe | {"factors": factors}
    return record | {
        "column_extent": None,
        "classes": None,
        "had_offset": column is not None,
        "offset": None if column is None else recipe_to_json(column_recipe(column)),
        "had_trials": False,
        "trials": None,
        "recipe": recipe,
        "pip": None,
        "signals": None,
        "notes": [],
        "variance_shares": None,
        "background": None,
    }


def _from_version_2(record: dict[str, Any]) -> dict[str, Any]:
    """Likewise in version 3. Version 2 said in a note when it had made no average."""
    warnings = (note for note in record["notes"] if "pip is only a copy of inclusion" in note)
    unknown = dict.fromkeys(["pip_errors", "sample", "column_covariances", "default_method"])
    return record | unknown | {"doubt": next(warnings, None), "nesting": None}


def _prior_record(prior: Prior) -> dict[str, Any]:
    """Labels need not be text, so a mapping by group is kept as pairs."""
    given = {name: getattr(prior, name) for name in BY_GROUP}
    return asdict(prior) | {name: by and to_json(list(by.items())) for name, by in given.items()}


def _shared_record(q: Distribution) -> dict[str, Any]:
    return {
        "inclusion": q.inclusion,
        "centre": q.centre,
        "level": q.centred_intercept,
        "noise_variance": q.noise_variance,
        "noise_shape": to_json(q.noise_shape),
        "dispersion": q.dispersion,
    }


def _distribution_record(q: SpikeSlab) -> dict[str, Any]:
    return _shared_record(q) | {
        "slab_mean": q.slab_mean,
        "slab_covariances": q.blocks,
        "joint_groups": q.joint_groups.tolist(),
        "joint_covariance": q.joint_covariance,
    }


def _sample_record(q: Sample) -> dict[str, Any]:
    """Column after column: how many draws are not zero, which they are, and their values."""
    return _shared_record(q) | {
        "mean": q.means,
        "levels": q.centred_intercepts,
        "noises": q.noises,
        "counts": np.diff(q.coefficients.indptr).astype(np.uint16),
        "draws": q.coefficients.indices.astype(np.uint16),
        "values": q.coefficients.data,
    }


def _fields(record: dict[str, Any], functions: Functions) -> Fields:
    family = record["family"]
    check_choice("family", family, list(FAMILIES))
    check_choice("covariance", record["covariance"], ["block", "diagonal"])
    check_choice("default_method", record["default_method"], [None, "averaged", "mean_field"])
    names = from_json(record["group_names"])
    grouping = Grouping(names, read_positions(record, "column_groups", len(names)))
    if len(set(names)) < len(names) or not names or not grouping.sizes.all():
        raise ValueError("its groups are repeated or empty")
    latent = None if record["nesting"] is None else _latent(record["nesting"], grouping)
    cells, n_columns = int(grouping.sizes @ grouping.sizes), len(grouping.codes)
    if latent:
        grouping, n_columns = latent.subgroups, latent.n_columns
    trace = np.array(from_json(record["elbo_trace"]), dtype=np.float64)
    if trace.ndim != 1 or not len(trace):
        raise ValueError("elbo_trace is not a list of numbers")
    background = record["background"]
    background = background and Background.from_record(background, len(grouping.codes))
    return dict(
        family=family,
        covariance=record["covariance"],
        prior=_prior(record["prior"]),
        elbo_trace=trace,
        converged=bool(record["converged"]),
        _mean_field=_distribution(record["mean_field"], grouping, family),
        _joint=None
        if record["joint"] is None
        else _distribution(record["joint"], grouping, family),
        _encoding=read_encoding(record, n_columns, functions),
        _average=None if record["pip"] is None else _average(record, len(names)),
        notes=tuple(map(str, record["notes"])),
        _shares=record["variance_shares"]
        and tuple(read_probabilities(record, "variance_shares", 3).tolist()),
        _to_user=CoefficientMap(latent, background),
        _sample=None if record["sample"] is None else _sample(record["sample"], grouping, family),
        _column_covariances=None
        if record["column_covariances"] is None
        else read_array(record, "column_covariances", cells),
        _default=record["default_method"],
    )


def _latent(record: dict[str, Any], groups: Grouping) -> LatentGroups:
    source, pieces = (read_positions(record, key, len(groups.codes)) for key in ("source", "units"))
    if not len(source) == len(pieces) == len(groups.codes) or not np.bincount(source).all():
        raise ValueError("its copies do not match its columns")
    return LatentGroups.of(groups, source, pieces)


def _prior(record: dict[str, Any]) -> Prior:
    by_group = {name: dict(from_json(record[name])) for name in BY_GROUP if record.get(name)}
    return Prior(**record | by_group)


def _average(record: dict[str, Any], n_groups: int) -> Average:
    return Average(
        read_probabilities(record, "pip", n_groups),
        read_signals(record["signals"], n_groups),
        None if record["pip_errors"] is None else read_array(record, "pip_errors", n_groups),
        record["doubt"] and str(record["doubt"]),
    )


def _shared(record: dict[str, Any], grouping: Grouping, family: str) -> dict[str, Any]:
    return dict(
        grouping=grouping,
        inclusion=read_probabilities(record, "inclusion", len(grouping)),
        centre=read_array(record, "centre", len(grouping.codes)),
        centred_intercept=float(read_array(record, "level")),
        noise_variance=float(read_array(record, "noise_variance")),
        noise_shape=float(from_json(record["noise_shape"])),
        dispersion=_dispersion(record) if FAMILIES[family].dispersion else None,
    )


def _distribution(record: dict[str, Any], grouping: Grouping, family: str) -> SpikeSlab:
    joint_groups = read_positions(record, "joint_groups", len(grouping))
    side = 1 + int(grouping.sizes[joint_groups].sum())
    return SpikeSlab(
        **_shared(record, grouping, family),
        slab_mean=read_array(record, "slab_mean", len(grouping.codes)),
        blocks=read_array(record, "slab_covariances", int(grouping.sizes @ grouping.sizes)),
        joint_groups=joint_groups,
        joint_covariance=read_array(record, "joint_covariance", side, side),
    )


def _sample(record: dict[str, Any], grouping: Grouping, family: str) -> Sample:
    shape = len(record["levels"]), len(grouping.codes)
    pointers = np.append(0, read_integers(record, "counts", shape[1], shape[0] + 1).cumsum())
    if not shape[0]:
        raise ValueError("it has no draws")
    values = read_array(record, "values", int(pointers[-1]))
    draws = read_integers(record, "draws", len(values), shape[0])
    noises = None if record.get("noises") is None else read_array(record, "noises", shape[0])
    if noises is not None and noises.min() <= 0:
        raise ValueError("a noise variance is not positive")
    return Sample(
        **_shared(record, grouping, family),
        means=read_array(record, "mean", shape[1]),
        coefficients=sparse.csc_array((values, draws, pointers), shape),
        centred_intercepts=read_array(record, "levels", shape[0]),
        noises=noises,
    )


def _dispersion(record: dict[str, Any]) -> float:
    if (dispersion := float(read_array(record, "dispersion"))) <= 0:
        raise ValueError("dispersion is not positive")
    return dispersion
