"""HyperSpy's signals, be they objects in memory or the dictionaries that RosettaSciIO reads."""

from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from lisa_stages.cleaning.arrays import with_gaps
from lisa_stages.common.calibration import coordinate_step
from lisa_stages.io.images.entry import (
    SPECTRUM,
    SPECTRUM_IMAGE,
    Axis,
    Entry,
    array_entry,
    navigated,
)

# The size of the chunks that Dask chooses.
_KEPT_BYTES = 2**27


def object_entry(signal: Any) -> Entry:
    """A Signal2D, lazy or not. Rows and columns are those of its `data`, whatever their names."""
    manager = signal.axes_manager
    axes = [
        {"size": axis.size, "navigate": axis.navigate, "units": axis.units}
        | ({"scale": axis.scale} if axis.is_uniform else {"axis": axis.axis})
        | ({"name": axis.name} if axis.navigate and manager.signal_axes else {})
        for axis in (*manager.navigation_axes[::-1], *manager.signal_axes[::-1])
    ]
    return signal_entry({"data": signal.data, "axes": axes, "metadata": {}})


def signal_entry(signal: dict[str, Any]) -> Entry:
    data, described = signal["data"], signal["axes"]
    axes = navigated([*map(_axis, described)], [bool(each.get("navigate")) for each in described])
    if data.dtype.names and {"R", "G", "B"} <= set(data.dtype.names):
        data = structured_to_unstructured(np.asarray(data)[["R", "G", "B"]])
        axes.append(Axis("samples"))
    title = str(signal["metadata"].get("General", {}).get("title") or "")
    entry = array_entry(title, _Computed(data), axes)
    if sum(not axis.get("navigate") and axis.get("size") != 1 for axis in described) == 1:
        return replace(entry, refusal=SPECTRUM if data.ndim == 1 else SPECTRUM_IMAGE)
    return entry


def _axis(axis: dict[str, Any]) -> Axis:
    """It may list its values instead of a step."""
    name, unit = str(axis.get("name") or ""), axis.get("units")
    if "scale" not in axis and "axis" in axis:
        values = np.asarray(axis["axis"])
        size, unit = coordinate_step(values, unit) or (None, unit)
        return Axis(name, size, unit, values=values)
    return Axis(name, axis.get("scale"), unit)


class _Computed:
    """A Dask or NumPy array's parts, computed in the calling thread: a job was given one core."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype
        self._run = lru_cache(maxsize=1)(
            lambda axis, start, stop: _compute(array[*[slice(None)] * axis, start:stop])
        )

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        fixed = [axis for axis, each in enumerate(index) if not isinstance(each, slice)]
        if len(fixed) != 1 or not hasattr(self.array, "chunks"):
            part = _compute(self.array[index])
        else:
            # A chunk is decoded whole, so its other frames are kept for the reads that follow.
            axis, frame = fixed[0], index[fixed[0]]
            fitting = _KEPT_BYTES * self.shape[axis] // self.array.nbytes
            length = max(min(self.array.chunks[axis][0], fitting), 1)
            start = frame - frame % length
            run = self._run(axis, start, start + length)
            part = run[*index[:axis], frame - start, *index[axis + 1 :]]
        return with_gaps(part.data, part.mask) if np.ma.is_masked(part) else np.array(part)


def _compute(array: Any) -> Any:
    return array.compute(scheduler="synchronous") if hasattr(array, "compute") else array
