import json
import os
import shutil
from contextlib import closing
from unittest.mock import Mock

import h5py
import numpy as np
import pytest
import xarray as xr

from lisa_stages import LisaError
from lisa_stages.io.stores import arrays, layout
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


def write(path, dataset, *sources):
    with write_store(path, Index("key"), sources) as writer:
        writer.put("a", dataset)
    return path


def plain_options(path):
    return {"consolidated": False} if path.suffix == ".zarr" else {}


def plain(path):
    return xr.load_dataset(path, group="a", **plain_options(path))


def room(path):
    """A file with several names counts once."""
    files = [each.stat() for each in (path, *path.rglob("*")) if each.is_file()]
    return sum({each.st_ino: each.st_size for each in files}.values())


def test_a_dataset_comes_back_as_it_was_written(path, dataset):
    found = read(path)
    xr.testing.assert_identical(found, dataset.assign_attrs(format_version=1))
    assert dict(found.dtypes) == dict(dataset.dtypes)
    assert found["image"].sel(x=5, y=3) == dataset["image"].values[3, 5]


def test_a_store_is_read_while_plain_xarray_has_it_open(path):
    with xr.open_dataset(path, group="a", **plain_options(path)) as opened:
        xr.testing.assert_equal(read(path), opened)


def test_the_index_tells_stored_samples_from_failed_and_absent_ones(path):
    with closing(Store(path)) as store:
        assert [store.index.holds(name) for name in "abc"] == [True, False, False]


def test_plain_xarray_opens_a_store_in_chunks(path, dataset):
    with xr.open_dataset(path, group="a", **plain_options(path)) as found:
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


@pytest.mark.parametrize("suffix", layout.SUFFIXES.values())
@pytest.mark.parametrize("dtype", ["f4", "f8", "i2", "u1"])
def test_chunks_that_overhang_an_array_are_read_alike_by_plain_xarray(tmp_path, suffix, dtype):
    values = (np.random.default_rng(0).random((3, 701, 1001)) * 200).astype(dtype)
    path = write(tmp_path / f"a{suffix}", xr.Dataset({"maps": (("layer", "y", "x"), values)}))
    for found in (read(path), plain(path)):
        np.testing.assert_array_equal(found["maps"], values, strict=True)


def test_a_blank_map_takes_next_to_no_room_and_noise_less_than_in_memory(path, dataset):
    assert room(path) < 0.9 * dataset["image"].nbytes


@pytest.fixture
def later(path, dataset):
    """A store with the first one's image under another name, and a new map twice."""
    image = dataset["image"].values
    maps = {"residual": (("y", "x"), image), "layers": (("layer", "y", "x"), -image[None])}
    maps["crystals"] = (("crystal", "y", "x"), -image[None])
    with closing(Store(path)) as source:
        return write(path.with_stem("analysis"), xr.Dataset(maps), source)


def test_a_repeated_map_is_kept_once_and_read_everywhere(later, dataset, tmp_path_factory):
    assert room(later.parent) < 2 * dataset["image"].nbytes
    moved = later.parent.rename(tmp_path_factory.mktemp("moved") / "100% new") / later.name
    for found in (read(moved), plain(moved)):
        np.testing.assert_array_equal(found["residual"], dataset["image"])
        np.testing.assert_array_equal(found["crystals"][0], -dataset["image"])
        assert found["crystals"].dims == ("crystal", "y", "x")


def test_a_repeated_map_is_read_while_plain_xarray_has_its_original_open(later, path, dataset):
    with xr.open_dataset(path, group="a", **plain_options(path)):
        for found in (read(later), plain(later)):
            np.testing.assert_array_equal(found["residual"], dataset["image"])


@pytest.mark.parametrize("path", [".h5"], indirect=True)
def test_a_changed_damaged_or_missing_original_is_named(later, path, dataset):
    write(path, dataset + 1)
    with pytest.raises(LisaError, match=r"analysis\.h5 is damaged: a/residual does not match"):
        read(later)
    path.write_bytes(path.read_bytes()[:1000])
    with pytest.raises(LisaError, match=r"peaks-2\.h5 is damaged"):
        read(later)
    path.unlink()
    with pytest.raises(LisaError, match=r"takes image from peaks-2\.h5, which is not beside it"):
        read(later)
    assert plain(later)["residual"].isnull().all()


@pytest.mark.parametrize("path", [".zarr"], indirect=True)
def test_a_zarr_store_outlives_its_originals(later, path, dataset):
    shutil.rmtree(path)
    np.testing.assert_array_equal(read(later)["residual"], dataset["image"])


def test_zarr_needs_no_hard_links(tmp_path, dataset, monkeypatch):
    monkeypatch.setattr(os, "link", Mock(side_effect=PermissionError))
    path = write(tmp_path / "a.zarr", dataset.assign(again=dataset["image"]))
    np.testing.assert_array_equal(plain(path)["again"], dataset["image"])


def test_maps_whose_checksums_agree_by_chance_are_both_kept(path, dataset, monkeypatch):
    monkeypatch.setattr(arrays, "crc32", lambda values: 0)
    write(path, dataset.assign(other=-dataset["image"]))
    np.testing.assert_array_equal(read(path)["other"], -dataset["image"])


def test_any_names_get_groups_that_are_safe_and_distinct_even_ignoring_case():
    names = ["a", "A", "a/b", "a_b", "a b", "..", "zarr.json", "__x", "格子", "x" * 300, "\udcff"]
    groups = [group_name(name) for name in names]
    assert groups[0] == "a"
    assert len({group.lower() for group in groups}) == len(names)
    for group in groups:
        assert group.isascii() and len(group) < 100
        assert not {"/", "."} & set(group) and not group.startswith("__")
