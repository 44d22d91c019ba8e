"""A `Result` as a netCDF file that ArviZ opens. docs/files.md gives the layout.

What ArviZ sees is bent to netCDF's rules. `read` goes by the manifest, which has the true names, types and labels, so
it depends on no library's conventions.
"""

import json
import platform
import re
import unicodedata
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from mcmckit._types import Array
from mcmckit._version import __version__
from mcmckit.diagnostics._arviz import SLASH, axes_of, to_dataset
from mcmckit.run.groups import Groups
from mcmckit.run.result import Result
from mcmckit.run.storage.record import from_labels, from_record, to_labels, to_record
from mcmckit.run.storage.replace import replacing
from mcmckit.run.storage.seal import VERSION, verify

LONGEST_NAME = 200  # Bytes. netCDF allows 256, and a suffix may be needed.
LIBRARIES = ("numpy", "scipy", "arviz", "xarray", "h5netcdf", "h5py")
_UNPRINTABLE = re.compile("[\0-\x1f\x7f\ud800-\udfff]")


def write(result: Result, path: Path) -> None:
    import xarray as xr

    with replacing(path) as file:
        own = Groups({"posterior": result.draws, "sample_stats": result.sample_stats}, result._dims, result._coords)
        groups = own.each() | result._further
        axes = {
            (group, name): axes_of(group, name, array.ndim, held.dims)
            for group, held in groups.items()
            for name, array in held.arrays[group].items()
        }
        axis_names = _legal(["chain", "draw", *(axis for each in axes.values() for axis in each)], ())
        names = _legal([name for _, name in axes], axis_names.values())
        attrs = _attributes(result)
        datasets = {}
        manifest: dict[str, dict[str, Any]] = {}
        for group, held in groups.items():
            arrays = held.arrays[group]
            datasets[group] = to_dataset(
                {names[name]: _storable(array) for name, array in arrays.items()},
                {names[name]: [axis_names[axis] for axis in axes[group, name]] for name in arrays},
                {axis_names[axis]: _shown(labels) for axis, labels in held.coords.items() if axis in axis_names},
            ).assign_attrs(attrs)
            manifest[group] = {
                "variables": [[name, names[name], array.dtype.name, array.shape] for name, array in arrays.items()]
            }
            if group not in own.arrays:
                manifest[group] |= {"dims": held.dims, "coords": to_labels(held.coords)}
        record = to_record(result._findings, result._about)
        text = json.dumps({"record": record, "extras": list(result.extras), "groups": manifest})
        xr.Dataset(attrs=attrs | {"mcmckit_manifest": text}).to_netcdf(file, engine="h5netcdf")
        for group, dataset in datasets.items():
            dataset.to_netcdf(file, mode="a", group=group, engine="h5netcdf")


def read(file: BinaryIO, path: Path) -> Result:
    verify(file, path)
    import h5py

    with h5py.File(file, "r") as stored:
        manifest = json.loads(stored.attrs["mcmckit_manifest"])
        arrays = {
            group: {
                name: np.asarray(stored[group][key][...], dtype).reshape(shape)
                for name, key, dtype, shape in entry["variables"]
            }
            for group, entry in manifest["groups"].items()
        }
    parameters, stats = arrays.pop("posterior"), arrays.pop("sample_stats")
    extras = {name: parameters.pop(name) for name in manifest["extras"]}
    result = from_record(manifest["record"], parameters, extras, stats)
    for group, held in arrays.items():
        entry = manifest["groups"][group]
        result._further[group] = Groups({group: held}, entry["dims"], from_labels(entry["coords"]))
    return result


def _attributes(result: Result) -> dict[str, Any]:
    versions = {"mcmckit": __version__, "python": platform.python_version()}
    return result._attributes() | {
        "seed": str(result.seed),  # It may not fit in 64 bits.
        "settings": json.dumps(result.settings),
        "versions": json.dumps(versions | {name: metadata.version(name) for name in LIBRARIES}),
        "mcmckit_format": VERSION,
    }


def _legal(names: list[str], reserved: Iterable[str]) -> dict[str, str]:
    """A distinct netCDF name for each. Those that are legal already have first claim to themselves."""
    taken, chosen = set(reserved), {}
    for name in sorted(dict.fromkeys(names), key=lambda name: _mended(name) != name):
        candidate, count = _mended(name), 1
        while candidate in taken:
            candidate, count = f"{_mended(name)}_{count}", count + 1
        chosen[name] = candidate
        taken.add(candidate)
    return chosen


def _mended(name: str) -> str:
    name = unicodedata.normalize("NFC", _UNPRINTABLE.sub("_", name).replace("/", SLASH))
    name = name.replace("_nc4_", "_nc4-")  # Readers take it for a mark of their own, as they do "__values__".
    name = name.encode()[:LONGEST_NAME].decode(errors="ignore")
    if not re.match(r"(?!__values__)(\w|[^\0-\x7f])", name):
        name = f"_{name}".replace("_nc4_", "_nc4-")
    return f"{name}_" if name.endswith(" ") else name


def _storable(array: Array) -> Array:
    return array.astype(np.float32) if array.dtype == np.float16 else array


def _shown(labels: Any) -> Array:
    given = np.asarray(labels)
    if given.dtype.kind in "biufMm":
        return _storable(given)
    return np.array([_UNPRINTABLE.sub("_", str(label)) for label in given], dtype=str)
