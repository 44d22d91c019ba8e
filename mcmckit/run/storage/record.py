"""All of a `Result` but its arrays, as JSON. Result files and checkpoints both hold one."""

from typing import Any

import numpy as np

from mcmckit._types import Array
from mcmckit.diagnostics import Problem
from mcmckit.run.result import About, Result
from mcmckit.samplers.base import Estimate, Remarks


def to_record(remarks: Remarks, about: About) -> dict[str, Any]:
    """The findings on `remarks.weights` must be among its problems and notes already: the weights are not kept."""
    return {
        "method": remarks.method,
        "problems": [[str(problem), problem.kind, problem.parameter] for problem in remarks.problems],
        "notes": list(remarks.notes),
        "log_evidence": remarks.log_evidence and [float(number) for number in remarks.log_evidence],
        "acceptance_rate": None if remarks.acceptance_rate is None else float(remarks.acceptance_rate),
        "tuning": {name: np.asarray(number).item() for name, number in remarks.tuning.items()},
        "evaluations": int(about.evaluations),
        "compiled": about.compiled,
        "compile_note": about.compile_note,
        "ess": about.ess,
        "settings": about.settings,
        "dims": about.dims,
        "coords": to_labels(about.coords),
        "circles": about.circles,
    }


def from_record(
    record: dict[str, Any], parameters: dict[str, Array], extras: dict[str, Array], stats: dict[str, Array]
) -> Result:
    remarks = Remarks(
        record["method"],
        [Problem(*problem) for problem in record["problems"]],
        record["notes"],
        record["log_evidence"] and Estimate(*record["log_evidence"]),
        record["acceptance_rate"],
        record["tuning"],
    )
    about = About(
        evaluations=record["evaluations"],
        compiled=record["compiled"],
        compile_note=record["compile_note"],
        ess=record["ess"],
        settings=record["settings"],
        dims=record["dims"],
        coords=from_labels(record["coords"]),
        circles=record["circles"],
    )
    return Result(parameters, extras, stats, remarks, about)


def to_labels(coords: dict[str, Any]) -> dict[str, Any]:
    return {axis: _to_labels(np.asarray(labels)) for axis, labels in coords.items()}


def from_labels(stored: dict[str, Any]) -> dict[str, Array]:
    return {axis: np.array(labels, dtype) for axis, (dtype, labels) in stored.items()}


def _to_labels(labels: Array) -> tuple[str, list[Any]]:
    """Numbers, dates and strings keep their type. Any other label becomes its text."""
    if labels.dtype.kind in "biuf":
        return labels.dtype.name, labels.tolist()
    if labels.dtype.kind in "Mm":
        return labels.dtype.name, labels.astype(np.int64).tolist()
    return "str", [str(label) for label in labels]
