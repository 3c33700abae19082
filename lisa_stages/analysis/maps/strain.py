"""Displacement, strain and rotation maps, from the particles' own positions.

The displacement u is smoothed over the image as it is seen, so the deformation from the mean
lattice is F = (1 − ∇u)⁻¹. Its polar decomposition gives strain and rotation at any size.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from lisa_stages.analysis.dislocations.cores import Dislocation
from lisa_stages.analysis.dislocations.winding import winding_planes
from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.lattices.layout import cell_size
from lisa_stages.analysis.lattices.linear_map import LinearMap
from lisa_stages.analysis.maps.smoothing import Nodes, Smooth, Smoother
from lisa_stages.analysis.measuring.mean_lattice import FEWEST_PARTICLES
from lisa_stages.analysis.particles.census import Status
from lisa_stages.analysis.particles.positions import LayerParticles
from lisa_stages.analysis.particles.refinement import position_weights
from lisa_stages.analysis.units import calibrated
from lisa_stages.common.crystal import Crystal, as_pairs
from lisa_stages.errors import LisaError

if TYPE_CHECKING:
    from lisa_stages.common.calibration import Calibration

STRAINS = ("strain_xx", "strain_yy", "strain_xy")
_NODES = ("crystal", "node_y", "node_x")

# The windows tried, as standard deviations in cells: from one cell to more than a usual frame.
_WINDOWS_CELLS = (1.0, 1.35, 1.8, 2.4, 3.3, 5.0, 10.0)
# Slopes are noisier than values, so each degree of freedom costs more than cross-validation asks.
_FREEDOM_COST = 1.5
# No window is used whose strain would be noisier than this, unless all are.
_MOST_NOISE = 0.002
# In a tiny crystal the count of freedoms is too rough to be taken beyond this share of the data.
_MOST_FREEDOM = 0.9
# Particles without a position of their own follow the crystal's field, and count this much.
_UNFITTED_WEIGHT = 0.01


@dataclass(frozen=True)
class _Measured:
    planes: NDArray[np.complex128]  # the displacement and its slopes along x and y
    window: float  # in pixels
    noise: float  # of the strain, inside the crystal


def map_strain(
    frame: Frame,
    crystals: Sequence[Crystal],
    layers: Sequence[LayerParticles],
    dislocations: Mapping[int, Sequence[Dislocation]],
    calibration: Calibration | None,
    window: float | None,
    diffraction: bool,
) -> xr.Dataset:
    """Each crystal's maps against its mean lattice, on nodes a cell apart; NaN outside it.

    A diffraction pattern's strain is the specimen's, which is stretched where its spots close up.
    """
    if window is not None and not 0 < window < np.inf:
        raise LisaError(f"the window is {window}; give a number of cells above 0, such as 2")
    nodes = Nodes.over(frame.x, frame.y, min(map(cell_size, crystals), default=np.inf))
    pixel = calibrated(1 + 1j, calibration)
    to_specimen = LinearMap.between(1, 1j, pixel.real, 1j * pixel.imag)
    u, p, q = np.empty((3, len(crystals), *nodes.shape), np.complex64)
    windows, noises = np.empty((2, len(crystals)))
    for number, crystal in enumerate(crystals):
        own = _measure(frame, nodes, [it for it in layers if it.crystal == number], crystal, window)
        windows[number], noises[number] = own.window, own.noise
        if cores := dislocations.get(number):
            own.planes[:] += winding_planes(cores, nodes.x + 1j * nodes.y[:, None])
        u[number], along_x, along_y = own.planes
        undo = LinearMap.between(1, 1j, 1 - along_x, 1j - along_y)
        with np.errstate(invalid="ignore"):
            deformation = to_specimen @ undo.inverse @ to_specimen.inverse
            deformation = deformation.dual if diffraction else deformation
        p[number], q[number] = deformation.p, deformation.q
    bases = np.reshape(
        [to_specimen(np.array([c.lattice.b1, c.lattice.b2])) for c in crystals], (-1, 2)
    )
    px, percent = {"units": "px"}, {"units": "%"}
    length = {"units": calibration.unit if calibration else "px"}
    return xr.Dataset(
        {
            "displacement_x": (_NODES, u.real.astype(np.float32), px),
            "displacement_y": (_NODES, u.imag.astype(np.float32), px),
            **strain_variables(LinearMap(p, q)),
            "strain_window": ("crystal", windows, px),
            "strain_noise": ("crystal", 100 * noises, percent),
            "mean_basis": (("crystal", "vector", "xy"), as_pairs(bases), length),
        },
        coords={"node_x": ("node_x", nodes.x, px), "node_y": ("node_y", nodes.y, px)},
        attrs={"diffraction": int(diffraction)},
    )


def twist_scatter(maps: xr.Dataset, first: int, second: int) -> float:
    """The standard deviation of two crystals' local twist, less its noise, in degrees."""
    twist = np.diff(maps["rotation"].values[[first, second]], axis=0)[0]
    # Within two windows of an outline the maps are noisier than they state.
    step = float(maps["node_x"].values[1] - maps["node_x"].values[0])
    margin = 2 * np.nan_to_num(maps["strain_window"].values[[first, second]].max()) / step
    depth = ndimage.distance_transform_edt(np.pad(np.isfinite(twist), 1))[1:-1, 1:-1]
    if not depth.any():
        return np.nan
    # A rotation is the mean of two slopes.
    noise = np.sum(np.degrees(maps["strain_noise"].values[[first, second]] / 100) ** 2) / 2
    return float(np.sqrt(np.maximum(twist[depth > min(margin, depth.max() / 2)].var() - noise, 0)))


def strain_variables(deformation: LinearMap) -> dict[str, tuple]:
    strains = {
        name: (_NODES, (100 * values).astype(np.float32), {"units": "%"})
        for name, values in zip(STRAINS, deformation.strain, strict=True)
    }
    turn = deformation.turn_deg.astype(np.float32)
    return strains | {"rotation": (_NODES, turn, {"units": "degree"})}


def _measure(
    frame: Frame,
    nodes: Nodes,
    layers: Sequence[LayerParticles],
    crystal: Crystal,
    window: float | None,
) -> _Measured:
    """Smooth the displacements, less their winding part, with the window that suits them."""
    points = np.concatenate([each.positions[each.visible] for each in layers])
    shifts = points - np.concatenate([(each.ideal + each.wound)[each.visible] for each in layers])
    weights = np.concatenate(list(map(_weights, layers, position_weights(layers, frame))))
    planes = np.full((3, len(nodes.y), len(nodes.x)), np.nan * 1j)
    if np.count_nonzero(weights) < FEWEST_PARTICLES:
        return _Measured(planes, np.nan, np.nan)

    cell = cell_size(crystal)
    nodes, (rows, columns) = nodes.around(points)
    smoother = Smoother(nodes, points, shifts, weights)
    field = cache(smoother.smooth)
    effective = weights.sum() ** 2 / (weights**2).sum()
    area = len(points) / len(layers) * cell**2

    def freedom(width: float) -> float:
        return min(Smooth.freedom(area, width) / effective, _MOST_FREEDOM)

    def noise(width: float) -> float:
        # The narrowest window follows every bend, so what it leaves is the particles' scatter.
        variance = field(cell).misfit / (1 - freedom(cell))
        return Smooth.slope_noise(variance, effective / area, width)

    def risk(width: float) -> float:
        return field(width).misfit * np.exp(2 * _FREEDOM_COST * freedom(width))

    width, *wider = (cells * cell for cells in ([window] if window else _WINDOWS_CELLS))
    while wider and (noise(width) > _MOST_NOISE or risk(wider[0]) < risk(width)):
        width = wider.pop(0)

    gaps = ndimage.distance_transform_edt(~smoother.occupied)
    inside = gaps <= max(abs(crystal.lattice.b2) / nodes.step, np.sqrt(2))
    planes[:, rows, columns] = np.where(inside, field(width).planes, np.nan * 1j)
    return _Measured(planes, width, noise(width))


def _weights(layer: LayerParticles, fitted: NDArray) -> NDArray[np.float64]:
    least = _UNFITTED_WEIGHT * (fitted.max(initial=0) or _UNFITTED_WEIGHT)
    return np.maximum(fitted, least * (layer.status != Status.VACANT))[layer.visible]
