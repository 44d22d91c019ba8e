import errno
import hashlib
import json
import os
import struct
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as hnp

import mcmckit as mk
from mcmckit.diagnostics._arviz import group, to_trace
from mcmckit.errors import StorageError
from mcmckit.run.storage import seal

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)
    import arviz as az

FILES = Path(__file__).parent / "files"
GROUPS = ["posterior", "sample_stats", "observed_data", "log_likelihood", "posterior_predictive", "prior"]
Y = np.array([0.3, np.nan, 1.1])


@mk.model
def towns(m, y):
    m.coords(town=["Ås", "a/b", "c"])
    mu = m.param("mu", mk.dist.Normal(0, 1), dims="town")
    m.derived("total/3", mu.sum() / 3)
    m.observe("y", mk.dist.Normal(mu, 1), y)


def fit():
    """The run that the files in `files/` hold."""
    result = mk.sample(towns(Y), chains=2, draws=60, seed=2**70, compile=False, diagnose=False)
    result.posterior_predictive(seed=1)
    result.prior_predictive(5, seed=1)
    return result


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    result, path = fit(), tmp_path_factory.mktemp("files") / "run.nc"
    result.save(path)
    return result, path


def assert_same(loaded, result):
    for part in ("draws", "extras", "sample_stats"):
        assert list(getattr(loaded, part)) == list(getattr(result, part))
        for name, array in getattr(result, part).items():
            np.testing.assert_array_equal(getattr(loaded, part)[name], array, strict=True)
    for name in ("method", "tuning", "log_evidence", "acceptance_rate", "evaluations", "compile_note", "settings"):
        np.testing.assert_equal(getattr(loaded, name), getattr(result, name))


def test_the_whole_result_comes_back_and_saves_again(stored, tmp_path):
    result, path = stored
    mk.load(path).save(tmp_path / "again")
    loaded = mk.load(tmp_path / "again")
    assert_same(loaded, result)
    assert str(loaded.report) == str(result.report) and loaded.summary().equals(result.summary())
    for name in [*GROUPS, "prior_predictive"]:
        assert group(loaded.trace, name).identical(group(result.trace, name))


def test_circular_summaries_and_integers_come_back(tmp_path):
    def log_density(angle, k):
        return -4 * np.cos(angle), {"odd": k % 2 == 1}

    bounds = {"angle": mk.Periodic(), "k": mk.Integer(0, 3)}
    result = mk.sample(log_density, {"angle": 3, "k": 1}, bounds=bounds, draws=100, seed=0, diagnose=False)
    result.save(tmp_path / "run.nc")
    assert_same(loaded := mk.load(tmp_path / "run.nc"), result)
    assert loaded.summary().equals(result.summary()) and abs(loaded.summary()["mean"]["angle"]) > 2.5


def test_a_run_that_ended_in_warm_up_is_saved(tmp_path):
    result = mk.sample(towns(Y), max_evaluations=20, seed=0, diagnose=False)
    result.save(tmp_path / "run.nc")
    assert_same(loaded := mk.load(tmp_path / "run.nc"), result)
    assert str(loaded.report) == str(result.report) and loaded.draws["mu"].shape == (4, 0, 3)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", [None, "result-1-arviz0.nc", "result-1-arviz1.nc"])
def test_arviz_and_load_open_files_from_either_version(stored, name):
    path = FILES / name if name else stored[1]
    trace, loaded = az.from_netcdf(path), mk.load(path)
    for part in GROUPS:
        assert group(trace, part).sizes == group(loaded.trace, part).sizes
    np.testing.assert_array_equal(trace.posterior["mu"].sel(town="Ås"), loaded.draws["mu"][..., 0])
    np.testing.assert_array_equal(trace.sample_stats["accepted"].values, loaded.sample_stats["accepted"], strict=True)
    np.testing.assert_allclose(loaded.draws["total/3"], loaded.draws["mu"].mean(axis=2))
    assert list(az.summary(trace).index) == ["mu[Ås]", "mu[a/b]", "mu[c]", "total\N{DIVISION SLASH}3"]
    assert az.loo(trace).n_data_points == 2 and "mu[a/b]" in loaded.report.rhat
    assert int(trace.attrs["seed"]) == loaded.seed == json.loads(trace.attrs["settings"])["seed"] == 2**70
    assert {"mcmckit", "numpy", "arviz"} <= json.loads(trace.attrs["versions"]).keys()


AWKWARD = ["a/b", "a\N{DIVISION SLASH}b", ".", "", " x ", "x[0]", "chain", "draw", "x", "x_dim_0", "\0", "\ud800"]
AWKWARD += ["é", "e\u0301", "n" * 300, "n" * 301, "_nc4_non_coord_x", "__values__", "lp"]
LABELS = [["a", "\0b"], [1.5, 2], [True, False], np.array(["2020-01-01", "2021-03-04"], "M8[D]")]


@st.composite
def variables(draw):
    leading = draw(st.integers(1, 3)), draw(st.integers(0, 4))
    shapes = hnp.array_shapes(min_dims=0, max_dims=3, min_side=0, max_side=3).map(lambda shape: leading + shape)
    arrays = hnp.arrays(st.sampled_from(["f8", "f4", "f2", "i8", "u1", "?"]), shapes)
    return draw(st.dictionaries(st.text() | st.sampled_from(AWKWARD), arrays, min_size=1, max_size=4))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(arrays=variables(), labels=st.sampled_from(LABELS))
@example(arrays={name: np.full((1, 2, 2), index) for index, name in enumerate(AWKWARD)}, labels=LABELS[3])
def test_any_names_and_shapes_come_back(stored, arrays, labels):
    (first, array), *extras = arrays.items()
    dims = {name: ["an/axis"] for name, each in arrays.items() if each.shape[2:3] == (2,)}
    about = replace(stored[0]._about, dims=dims, coords={"an/axis": np.array(labels)})
    result = mk.Result({first: array}, dict(extras), {"lp": np.zeros(array.shape[:2])}, stored[0]._remarks, about)
    result.save(path := stored[1].with_name("any.nc"))
    assert_same(loaded := mk.load(path), result)
    np.testing.assert_array_equal(loaded._coords["an/axis"], np.array(labels), strict=True)
    with xr.open_dataset(path, group="posterior", engine="h5netcdf") as seen:
        for variable, given_array in zip(seen.data_vars.values(), arrays.values(), strict=True):
            np.testing.assert_array_equal(variable.values, given_array)


@settings(max_examples=200, deadline=None, derandomize=True)
@given(place=st.integers(-70, 70) | st.integers(0, 10**6), bit=st.integers(0, 7), cut=st.booleans())
def test_a_damaged_file_never_loads(stored, place, bit, cut):
    contents = bytearray(stored[1].read_bytes())
    place %= len(contents)
    contents[place] ^= 1 << bit
    (path := stored[1].with_name("damaged.nc")).write_bytes(contents[:place] if cut else contents)
    with pytest.raises(StorageError, match="truncated" if cut else "is damaged"):
        mk.load(path)


def newer(contents):
    body = contents[:-44] + struct.pack("<I", seal.VERSION + 1) + contents[-40:-32]
    return body + hashlib.sha256(body).digest()


@pytest.mark.parametrize(
    ("change", "which"),
    [
        (lambda contents: contents[:5000], "is truncated"),
        (lambda contents: contents + b"more", "is damaged"),
        (lambda contents: b"a,b\n1,2\n", "is a foreign"),
        (newer, "newer format"),
        (None, "is a foreign.*az.from_netcdf.*diagnostics.check"),
    ],
)
def test_other_files_are_named_and_never_overwritten(stored, tmp_path, change, which):
    path = tmp_path / "other.nc"
    if change:
        path.write_bytes(change(stored[1].read_bytes()))
    else:
        to_trace({"posterior": {"x": np.zeros((2, 5))}}).to_netcdf(str(path), engine="h5netcdf")
    before = path.read_bytes()
    for use in (mk.load, stored[0].save):
        with pytest.raises(StorageError, match=which):
            use(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


def test_save_refuses_a_checkpoint_and_a_bad_path(stored, tmp_path):
    (tmp_path / "run").write_bytes((FILES / "checkpoint-1.ckpt").read_bytes())
    for path, which in ((tmp_path / "run", "checkpoint"), (tmp_path, "folder"), (tmp_path / "no" / "a", "exists")):
        with pytest.raises(StorageError, match=which):
            stored[0].save(path)


def test_a_failed_save_leaves_the_earlier_result(stored, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (path := tmp_path / "run.nc").write_bytes(before := (FILES / "result-1-arviz0.nc").read_bytes())
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(StorageError, match="No space"):
        stored[0].save(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]
