"""Separated images too many to hold go into a store, and come out, one at a time."""

import tracemalloc
from contextlib import closing

import numpy as np
import pytest
import xarray as xr

from lisa_stages import separate, simulate
from lisa_stages.common.planes import Planes
from lisa_stages.io.stores.store import Index, Store, write_store


@pytest.mark.parametrize("suffix", [".h5", ".zarr"])
def test_a_stack_is_written_and_read_without_being_held(tmp_path, suffix):
    def plane(number):
        return np.random.default_rng(number).random((200, 300), np.float32)

    stack = Planes((60, 200, 300), plane).variable(("layer", "y", "x"), {"units": "1"})
    path = tmp_path / f"analysis{suffix}"
    with write_store(path, Index("key")) as writer:
        writer.put("warm", xr.Dataset({"one": ("x", plane(0)[0])}))
        tracemalloc.start()
        writer.put("a", xr.Dataset({"separated": stack}))
    with closing(Store(path)) as store:
        assert (store.read("a", lazy=True)["separated"][41].values == plane(41)).all()
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert (store.read("a")["separated"].values == list(map(plane, range(60)))).all()
    assert peak < stack.nbytes / 4


def test_separated_images_are_the_same_whether_held_or_drawn_when_read():
    sheet = simulate.crystal(14, 5, "perovskite")
    result = separate(simulate.render([sheet, sheet.turned(20)], 160, noise=0.02).image)
    xr.testing.assert_identical(result._dataset(0), result.to_dataset())
