"""Maps on the image's own pixels: the separated layers, and the grains with their boundaries."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from lisa_stages.analysis.frame import Frame, interpolation
from lisa_stages.analysis.lattices.layout import Layout, cell_size
from lisa_stages.analysis.measuring.gaussians import Gaussians
from lisa_stages.analysis.measuring.model import Model
from lisa_stages.analysis.particles.positions import LayerParticles
from lisa_stages.common.crystal import Crystal

NO_GRAIN = -1

# A grain reaches this share of its cell's long diagonal from a site; a half closes a perfect one.
_GRAIN_REACH = 0.65


def map_pixels(
    frame: Frame,
    residual: NDArray,
    layers: Sequence[LayerParticles],
    crystals: Sequence[Crystal],
    layout: Layout,
) -> xr.Dataset:
    """A layer's or a crystal's separated image is the image less the others' particles."""
    separated = np.empty((len(layers), *frame.image.shape), np.float32)
    by_crystal = np.zeros((len(crystals), *frame.image.shape), np.float32)
    if crystals:
        heights, rest = _weighed(frame, layers, max(map(cell_size, crystals)))
        for image, layer, own in zip(separated, layers, heights, strict=True):
            image[:] = Gaussians(frame, layer.positions, layer.width).draw(own) * frame.valid
            by_crystal[layer.crystal] += image
        separated += rest
        by_crystal += rest
    grains = _grains(frame, layers, crystals, layout)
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


def _weighed(
    frame: Frame, layers: Sequence[LayerParticles], cell: float
) -> tuple[list[NDArray], NDArray[np.float32]]:
    """Each layer's heights in the preprocessed image, and what they leave of it above its level."""
    counts = [len(each.heights) for each in layers]
    points = np.concatenate([each.positions for each in layers])
    dots = Gaussians(frame, points, np.repeat([each.width for each in layers], counts))
    model, _ = Model.start(dots, np.concatenate([each.heights for each in layers]), cell)
    model, _ = model.solved()
    return np.split(model.heights, np.cumsum(counts)[:-1]), model.residual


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


def on_input(
    analysis: xr.Dataset, pixels: tuple[NDArray, NDArray], labels: bool, plane: NDArray
) -> NDArray[np.float32]:
    """A map on the analysed grid, at the input's rows and columns; NaN where that was cropped."""
    plane = plane.astype(np.float32)
    for axis, (name, wanted) in enumerate(zip("yx", pixels, strict=True)):
        grid = analysis[name].values
        places = (wanted - grid[0]) / (grid[1] - grid[0])
        inside = np.clip(np.rint(places) if labels else places, 0, len(grid) - 1)
        before, after = (plane.take(end(inside).astype(int), axis) for end in (np.floor, np.ceil))
        shares = np.where(abs(places - inside) <= 0.5, inside % 1, np.nan).astype(np.float32)
        plane = before + (after - before) * np.expand_dims(shares, 1 - axis)
    return plane
