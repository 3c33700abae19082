"""Maps on the image's own pixels: the separated layers, and the grains with their boundaries."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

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
from lisa_stages.common.planes import Planes

NO_GRAIN = -1

# A grain reaches this share of its cell's long diagonal from a site; a half closes a perfect one.
_GRAIN_REACH = 0.65


def map_pixels(
    frame: Frame,
    residual: NDArray,
    layers: Sequence[LayerParticles],
    crystals: Sequence[Crystal],
    layout: Layout,
    most_held: float,
) -> xr.Dataset:
    """A layer's or a crystal's separated image is the image less the others' particles.

    A stack of them with more than `most_held` pixels is drawn only when it is read.
    """
    heights, rest = _weighed(frame, layers, crystals) if crystals else ([], frame.image)

    def separated(numbers: Iterable[int]) -> NDArray[np.float32]:
        image = rest.copy()
        for number in numbers:
            dots = Gaussians(frame, layers[number].positions, layers[number].width)
            image += dots.draw(heights[number]) * frame.valid
        return image

    def stack(dimension: str, groups: list[list[int]]) -> xr.Variable:
        planes = Planes((len(groups), *rest.shape), lambda number: separated(groups[number]))
        dims, attrs = (dimension, "y", "x"), {"units": "1"}
        if len(groups) * rest.size > most_held:
            return planes.variable(dims, attrs)
        return xr.Variable(dims, planes.part((slice(None),)), attrs)

    members = [[n for n, it in enumerate(layers) if it.crystal == c] for c in range(len(crystals))]
    grains = _grains(frame, layers, crystals, layout)
    plain, px = {"units": "1"}, {"units": "px"}
    return xr.Dataset(
        {
            "image": (("y", "x"), frame.image, plain),
            "separated": stack("layer", [[number] for number in range(len(layers))]),
            "separated_crystal": stack("crystal", members),
            "residual": (("y", "x"), residual, plain),
            "grain": (("sheet", "y", "x"), grains, plain),
            "boundary": (("sheet", "y", "x"), _boundaries(grains).view(np.uint8), plain),
        },
        coords={"x": ("x", frame.x, px), "y": ("y", frame.y, px)},
    )


def _weighed(
    frame: Frame, layers: Sequence[LayerParticles], crystals: Sequence[Crystal]
) -> tuple[list[NDArray], NDArray[np.float32]]:
    """Each layer's heights in the preprocessed image, and what they leave of it above its level."""
    counts = [len(each.heights) for each in layers]
    points = np.concatenate([each.positions for each in layers])
    dots = Gaussians(frame, points, np.repeat([each.width for each in layers], counts))
    guess = np.concatenate([each.heights for each in layers])
    model, _ = Model.start(dots, guess, max(map(cell_size, crystals)))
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
    within = (analysis["grain"].values[:, ::stride, ::stride] == crystal).any(axis=0)
    return np.where(
        within, spread(analysis, analysis[name].values[crystal], "node", stride), np.nan
    )


def spread(analysis: xr.Dataset, values: NDArray, nodes: str, stride: int) -> NDArray:
    """From the nodes of this name onto every `stride`-th pixel; NaN where none nearby is known."""
    down, across = (
        interpolation(analysis[axis].values[::stride], analysis[f"{nodes}_{axis}"].values)
        for axis in "yx"
    )
    known = down @ np.isfinite(values).astype(np.float32) @ across.T
    sums = down @ np.nan_to_num(values) @ across.T
    return np.divide(sums, known, out=np.full_like(sums, np.nan), where=known > 0)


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
