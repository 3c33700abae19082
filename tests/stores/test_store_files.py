import json
from contextlib import closing

import h5py
import numpy as np
import pytest
import xarray as xr

from lisa_stages import LisaError
from lisa_stages.io.stores import layout
from lisa_stages.io.stores.store import Index, Store, group_name, write_store

PX = {"units": "px"}


@pytest.fixture
def dataset():
    rng = np.random.default_rng(0)
    return xr.Dataset(
        {
            "image": (("y", "x"), rng.random((1100, 700), np.float32).T.copy().T, {"units": "1"}),
            "blank": (("y", "x"), np.zeros((1100, 700), np.uint8), {"units": "1"}),
            "position": (("particle", "xy"), [[1.5, np.nan], [np.inf, 4.0]], PX),
            "none": (("peak", "xy"), np.zeros((0, 2)), {"units": "1/Å"}),
            "scalar": ((), np.int64(7), PX),
        },
        coords={
            "x": ("x", np.arange(700.0), PX),
            "y": ("y", np.arange(1100.0), PX),
            "label": ("particle", np.array([5, 9], np.int32), {"units": "1"}),
        },
        attrs={"round": 2, "share": 0.25, "reason": "σ is “small”", "empty": ""},
    )


@pytest.fixture(params=layout.SUFFIXES.values())
def path(request, tmp_path, dataset):
    path = tmp_path / f"peaks-2{request.param}"
    with write_store(path, Index("key", {"a": "sum", "b": None}, {"b": "cause"})) as writer:
        writer.put("a", dataset)
    return path


def read(path):
    with closing(Store(path)) as store:
        return store.read("a")


def test_a_dataset_comes_back_as_it_was_written(path, dataset):
    found = read(path)
    xr.testing.assert_identical(found, dataset.assign_attrs(format_version=1))
    assert dict(found.dtypes) == dict(dataset.dtypes)
    assert found["image"].sel(x=5, y=3) == dataset["image"].values[3, 5]


def test_a_store_is_read_while_plain_xarray_has_it_open(path):
    options = {"consolidated": False} if path.suffix == ".zarr" else {}
    with xr.open_dataset(path, group="a", **options) as plain:
        xr.testing.assert_equal(read(path), plain)


def test_the_index_tells_stored_samples_from_failed_and_absent_ones(path):
    with closing(Store(path)) as store:
        assert [store.index.holds(name) for name in "abc"] == [True, False, False]


def test_plain_xarray_opens_a_store_in_chunks(path, dataset):
    options = {"consolidated": False} if path.suffix == ".zarr" else {}
    with xr.open_dataset(path, group="a", **options) as found:
        del found.attrs["contents"]
        xr.testing.assert_identical(found, dataset.assign_attrs(format_version=1))
        assert found["image"].encoding["preferred_chunks"] == {"y": 550, "x": 700}


def test_variables_on_unwanted_dimensions_are_named_and_left_out(path):
    with closing(Store(path)) as store:
        found = store.read("a", without=frozenset({"x", "y", "particle"}))
    assert set(found.variables) == {"none", "scalar"}
    assert {"image", "position", "label"} <= set(json.loads(found.attrs["dropped"]))


@pytest.mark.parametrize("share", [0, 0.5, 0.99])
def test_a_truncated_store_is_named(path, share):
    file = path / "a" / "image" / "c.1.0" if path.is_dir() else path
    content = file.read_bytes()
    file.write_bytes(content[: int(len(content) * share)])
    with pytest.raises(LisaError, match=f"{path.name} is damaged"):
        read(path)


def test_a_changed_value_is_never_read_as_data(path):
    if path.is_dir():
        (path / "a/image/c.1.0").write_bytes((path / "a/image/c.0.0").read_bytes())
    else:
        with h5py.File(path, "r+") as file:
            file["a/image"][3, 4] += 1
    with pytest.raises(LisaError, match="a/image does not match its checksum"):
        read(path)


@pytest.mark.parametrize("path", [".h5"], indirect=True)
@pytest.mark.parametrize("length", [1, 10**6])
def test_an_array_or_attribute_of_another_size_is_damage(path, length):
    with h5py.File(path, "r+") as file:
        del file["a/position"]
        file["a/position"] = np.zeros(length)
    with pytest.raises(LisaError, match="is damaged"):
        read(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = np.ones(min(length, 1000), int)
    with pytest.raises(LisaError, match="format_version is not one value"):
        Store(path)


@pytest.mark.parametrize("path", [".zarr"], indirect=True)
@pytest.mark.parametrize("chunk", ["a/image/c.1.0", "a/blank/c.0.0"])
def test_a_missing_zarr_chunk_is_named_even_if_it_held_zeros(path, chunk):
    (path / chunk).unlink()
    with pytest.raises(LisaError, match=f"chunk {chunk} is missing"):
        read(path)


@pytest.mark.parametrize("suffix", layout.SUFFIXES.values())
def test_a_store_of_a_newer_format_is_refused(tmp_path, monkeypatch, suffix):
    with monkeypatch.context() as future:
        future.setattr(layout, "FORMAT_VERSION", 2)
        with write_store(tmp_path / f"a{suffix}", Index("key")):
            pass
    with pytest.raises(LisaError, match=r"format version 2.*upgrade"):
        Store(tmp_path / f"a{suffix}")


def test_a_write_that_fails_leaves_the_earlier_store_and_nothing_else(path):
    with pytest.raises(TypeError, match="real numbers"), write_store(path, Index("new")) as writer:
        writer.put("a", xr.Dataset({"z": ("z", [1j])}))
    assert list(path.parent.iterdir()) == [path]
    assert "image" in read(path)


def test_any_names_get_groups_that_are_safe_and_distinct_even_ignoring_case():
    names = ["a", "A", "a/b", "a_b", "a b", "..", "zarr.json", "__x", "格子", "x" * 300, "\udcff"]
    groups = [group_name(name) for name in names]
    assert groups[0] == "a"
    assert len({group.lower() for group in groups}) == len(names)
    for group in groups:
        assert group.isascii() and len(group) < 100
        assert not {"/", "."} & set(group) and not group.startswith("__")
