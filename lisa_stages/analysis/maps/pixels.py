"""Maps on the image's own pixels: the separated layers, and the grains with their boundaries."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from lisa_stages.analysis.frame import Frame, interpolation
from lisa_stages.analysis.lattices.layout import Layout, cell_size
from lisa_stages.analysis.particles.gaussians import Gaussians
from lisa_stages.analysis.particles.positions import Fit, LayerParticles
from lisa_stages.common.crystal import Crystal

NO_GRAIN = -1

# The level under the particles is averaged over this many cells, so that no lattice is left in it.
_BACKGROUND_CELLS = 2
# A grain reaches this share of its cell's long diagonal from a site; a half closes a perfect one.
_GRAIN_REACH = 0.65


def map_pixels(
    frame: Frame, residual: NDArray, fit: Fit, crystals: Sequence[Crystal], layout: Layout
) -> xr.Dataset:
    """A layer's or a crystal's separated image is the image less the others' particles."""
    separated = np.empty((len(fit.layers), *frame.image.shape), np.float32)
    by_crystal = np.zeros((len(crystals), *frame.image.shape), np.float32)
    for image, layer in zip(separated, fit.layers, strict=True):
        image[:] = Gaussians(frame, layer.positions, layer.width).draw(layer.heights)
        by_crystal[layer.crystal] += image
    if crystals:
        rest = _levelled(frame, fit.residual, max(map(cell_size, crystals)))
        separated += rest
        by_crystal += rest
    grains = _grains(frame, fit.layers, crystals, layout)
    plain, px = {"units": "1"}, {"units": "px"}
    return xr.Dataset(
        {
            "image": (("y", "x"), frame.image, plain),
            "separated": (("layer", "y", "x"), separated, plain),
            "separated_crystal": (("crystal", "y", "x"), by_crystal, plain),
            "residual": (("y", "x"), residual, plain),
            "grain": (("sheet", "y", "x"), grains, plain),
            "boundary": (("sheet", "y", "x"), _boundaries(grains).view(np.uint8), plain),
        },
        coords={"x": ("x", frame.x, px), "y": ("y", frame.y, px)},
    )


def _levelled(frame: Frame, residual: NDArray, cell: float) -> NDArray[np.float32]:
    """What the fitted particles leave of the image, less the level that they stand on."""
    size = np.rint(_BACKGROUND_CELLS * cell / frame.steps).astype(int) | 1
    level = ndimage.uniform_filter(residual * frame.valid, size)
    if not frame.valid.all():
        level /= np.maximum(ndimage.uniform_filter(frame.valid, size, np.float32), 1 / size.prod())
    return (residual - level) * frame.valid


def _grains(
    frame: Frame, layers: Sequence[LayerParticles], crystals: Sequence[Crystal], layout: Layout
) -> NDArray[np.int16]:
    """For each sheet, the crystal of the nearest site, or NO_GRAIN where none is near."""
    grains = np.full((len(set(layout.sheets)), *frame.image.shape), NO_GRAIN, np.int16)
    diagonals = [
        max(abs(c.lattice.b1 + c.lattice.b2), abs(c.lattice.b1 - c.lattice.b2)) for c in crystals
    ]
    reach = _GRAIN_REACH * np.array(diagonals, np.float32)
    for sheet, grain in enumerate(grains):
        members = [n for n, each in enumerate(layout.sheets) if each == sheet]
        if len(members) == 1 and crystals[members[0]].fields.region.all():
            grain[frame.valid] = members[0]
            continue
        for layer in layers:
            if layer.crystal in members:
                grain[frame.nearest_pixels(layer.positions)] = layer.crystal
        if (grain != NO_GRAIN).any():
            gaps, nearest = ndimage.distance_transform_edt(
                grain == NO_GRAIN, frame.steps, return_indices=True
            )
            owner = grain[tuple(nearest)]
            grain[:] = np.where(frame.valid & (gaps <= reach[owner]), owner, NO_GRAIN)
    return grains


def _boundaries(grains: NDArray[np.int16]) -> NDArray[np.bool_]:
    """The pixels whose neighbour to the right or below lies in another grain, or in none."""
    edges = np.zeros(grains.shape, bool)
    edges[..., :, :-1] |= grains[..., :, :-1] != grains[..., :, 1:]
    edges[..., :-1, :] |= grains[..., :-1, :] != grains[..., 1:, :]
    return edges


def on_pixels(
    analysis: xr.Dataset, name: str, crystal: int, stride: int = 1
) -> NDArray[np.float32]:
    """One crystal's map from its nodes onto every `stride`-th pixel; NaN outside its grain."""
    values = analysis[name].values[crystal]
    down, across = (
        interpolation(analysis[axis].values[::stride], analysis[f"node_{axis}"].values)
        for axis in "yx"
    )
    known = down @ np.isfinite(values).astype(np.float32) @ across.T
    within = (analysis["grain"].values[:, ::stride, ::stride] == crystal).any(axis=0) & (known > 0)
    spread = down @ np.nan_to_num(values) @ across.T
    return np.divide(spread, known, out=np.full_like(spread, np.nan), where=within)
