"""Where each pixel of a straightened image was recorded, after Lawler and Fujita.

What is seen at r belongs at r − u(r), where u is the displacement of the atoms from their lattice.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from lisa_stages.analysis.lattices.cells import true_lattice
from lisa_stages.analysis.lattices.linear_map import LinearMap, nearest_map
from lisa_stages.analysis.lattices.specimen import likely_type, to_specimen
from lisa_stages.common.crystal import Fields
from lisa_stages.errors import LisaError
from lisa_stages.geometry import Lattice
from lisa_stages.stages.signal.grid import Grid

if TYPE_CHECKING:
    from lisa_stages.common.calibration import Calibration

_UNCHANGED = LinearMap(1, 0)


def recorded_at(
    maps: xr.Dataset, shape: tuple[int, int], stretch: LinearMap = _UNCHANGED
) -> NDArray[np.complex128]:
    """From one crystal's strain maps. Beyond the crystal, its nearest displacement holds.

    `stretch`, about the middle of the frame, is undone too.
    """
    shifts = maps["displacement_x"].values + 1j * maps["displacement_y"].values
    if (unknown := np.isnan(shifts)).all():
        raise LisaError("the crystal has too few particles to straighten by; choose another")
    shifts = shifts[tuple(ndimage.distance_transform_edt(unknown, None, False, True))]
    x, y = maps["node_x"].values, maps["node_y"].values
    fields = Fields(x, y, ~unknown, np.ones(shifts.shape), shifts)
    pixels = Grid(*(np.arange(float(length)) for length in shape[::-1]))
    nodes = pixels.spaced((x[1] - x[0]) / 2)
    seen = fields.displaced(pixels.centre + stretch(nodes.points - pixels.centre))
    return nodes.resample(seen, pixels)


def stretch_from_ideal(lattice: Lattice, calibration: Calibration | None) -> LinearMap:
    """The stretch, in pixels, that made this lattice of the symmetric one with the same area."""
    measured, kind = true_lattice(lattice, calibration), likely_type(lattice, calibration)
    skew, height = measured.rho.real, measured.rho.imag
    centred = 0.5 - abs(skew) < (abs(measured.rho) ** 2 - 1) / 2
    shapes = {
        "hexagonal": np.exp(1j * np.pi / 3),
        "square": 1j,
        "rectangular": 1j * height,
        "rhombic": np.copysign(0.5, skew) + 1j * height if centred else np.sign(measured.rho),
    }
    if kind not in shapes:
        raise LisaError("the lattice is oblique, and near no ideal shape; leave out `ideal`")
    onto = nearest_map(Lattice.from_descriptors(measured.beta, shapes[kind]), measured)
    size = np.sqrt(onto.determinant)
    stretch = LinearMap(abs(onto.p) / size, onto.q * np.sign(onto.p) / size)
    pixel = to_specimen(calibration)
    return pixel.inverse @ stretch @ pixel
