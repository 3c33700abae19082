"""CF's conventions for packed and missing values."""

from typing import Any

import numpy as np

from lisa_stages.cleaning.arrays import with_gaps
from lisa_stages.io.images.containers.tree import Node


class Unpacked:
    """An array with its scale and offset applied, and NaN where it has no value."""

    def __init__(self, node: Node) -> None:
        self.node, self.shape, self.dtype = node, node.array.shape, node.array.dtype

    def __getitem__(self, index: Any) -> np.ndarray:
        values = np.asarray(self.node.array[index])
        if values.dtype.kind not in "iuf":
            return values
        scale, offset = self._numbers("scale_factor"), self._numbers("add_offset")
        marks = [*self._numbers("_FillValue"), *self._numbers("missing_value")]
        # A format's own fill value is 0 unless someone chose it, and then 0 is a count like any.
        if self.node.fill or (self.node.fill is not None and (scale or offset)):
            marks.append(self.node.fill)
        missing = np.isin(
            values, np.array(marks, values.dtype if values.dtype.kind == "f" else None)
        )
        if values.dtype.kind == "i" and self.node.text("_Unsigned").lower() == "true":
            values = values.view(values.dtype.str.replace("i", "u"))
        elif not (scale or offset):  # Writers differ on whether a packed array's range is packed.
            missing |= self._out_of_range(values)
        if scale or offset:
            values = values * np.float64(*scale or [1]) + np.float64(*offset or [0])
        return with_gaps(values, missing) if missing.any() else values

    def _out_of_range(self, values: np.ndarray) -> np.ndarray:
        low, high = self._numbers("valid_range") or (
            *(self._numbers("valid_min") or [-np.inf]),
            *(self._numbers("valid_max") or [np.inf]),
        )
        return (values < low) | (values > high)

    def _numbers(self, key: str) -> list[Any]:
        value = np.ravel(self.node.attrs.get(key, []))
        return value.tolist() if value.dtype.kind in "iuf" else []
