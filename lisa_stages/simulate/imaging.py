"""From specimens to an image: the paper's model, and a detector."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from lisa_stages.common.dots import REACH, draw_dots
from lisa_stages.errors import LisaError
from lisa_stages.simulate.checks import Shape, frame_shape, require_positive, require_within
from lisa_stages.simulate.placing import FieldOfView, place_crystal, place_glass
from lisa_stages.simulate.scene import Scene
from lisa_stages.simulate.specimens import Crystal, Glass

# The paper's particle radius of 2.7 px, read as two standard deviations.
PAPER_SIGMA = 1.35
_COMBINE: dict[str, np.ufunc] = {"sum": np.add, "max": np.maximum}
# Rows exposed at a time, so that noise in double precision never spans the whole image.
_EXPOSED_ROWS = 256
# Shot noise is invisible in single precision long before this, and numpy's sampler ends soon after.
_MOST_COUNTS = 1e12


def render(
    specimens: Crystal | Glass | Iterable[Crystal | Glass],
    shape: Shape = 256,
    *,
    sigma: float = PAPER_SIGMA,
    combine: Literal["sum", "max"] = "sum",
    strays: int = 0,
    background: float = 0,
    shading: float = 0,
    counts: float | None = None,
    noise: float = 0,
    seed: int = 0,
) -> Scene:
    """Image crystals and glasses that lie over one another.

    Args:
        shape: (rows, columns), or the side of a square.
        sigma: each particle's standard deviation, in pixels.
        combine: overlapping particles add, as in a microscope, or take their maximum, as in the
            paper's image model.
        strays: how many particles of brightness 1 to scatter at random.
        background: a level added everywhere, on the scale of the particles' brightness.
        shading: how far the illumination strays from 1 over the frame, from 0 to 1.
        counts: the mean count at brightness 1. If given, the image is counts with shot noise.
        noise: the standard deviation of Gaussian noise added last, in the image's units.
        seed: the same seed gives the same image; the detector leaves the particles alone.
    """
    require_positive(sigma=sigma, counts=counts)
    require_within(background=background, noise=noise, seed=seed)
    require_within(1, shading=shading)
    require_within(_MOST_COUNTS, counts=(counts or 0) * (1 + background))
    if combine not in _COMBINE:
        raise LisaError(f"combine is {combine!r}; choose 'sum' or 'max'")
    parts = list(specimens) if isinstance(specimens, Iterable) else [specimens]
    if not all(isinstance(part, Crystal | Glass) for part in parts):
        raise LisaError("only a Crystal or a Glass can be rendered; give one, or a flat list")
    frame = FieldOfView(frame_shape(shape), REACH * sigma)
    require_within(max(frame.shape), sigma=sigma)
    require_within(frame.shape[0] * frame.shape[1], strays=strays)
    detector, scatterer, *streams = np.random.default_rng(seed).spawn(2 + len(parts))

    layers, crystals = [], 0
    loose = [(frame.scatter(int(strays), scatterer), 1.0)]
    bound = []
    for part, rng in zip(parts, streams, strict=True):
        if isinstance(part, Glass):
            loose.append((place_glass(part, frame, rng), part.brightness))
            continue
        for truth, particles in place_crystal(part, crystals, frame, rng):
            layers.append(truth)
            bound.append((particles, truth.brightness))
        crystals += 1

    groups, brightness = zip(*bound, *loose, strict=True)
    heights = np.repeat(brightness, [len(group) for group in groups])
    image = draw_dots(np.concatenate(groups), frame.shape, sigma, heights, _COMBINE[combine])
    image += background
    _expose(image, shading, counts, noise, detector)
    unbound = np.concatenate([group for group, _ in loose])
    return Scene(image, tuple(layers), unbound[frame.holds(unbound)], float(sigma))


def _expose(
    image: NDArray[np.float32],
    shading: float,
    counts: float | None,
    noise: float,
    rng: np.random.Generator,
) -> None:
    """Apply uneven illumination, shot noise and read-out noise in place."""
    down, across = (
        np.cos(np.linspace(0, 1.5 * np.pi, size) + rng.uniform(0, 2 * np.pi)) * shading / 2
        for size in image.shape
    )
    for start in range(0, len(image), _EXPOSED_ROWS):
        rows = slice(start, start + _EXPOSED_ROWS)
        if shading:
            image[rows] *= 1 + down[rows, None] + across
        if counts is not None:
            image[rows] = rng.poisson(counts * image[rows].astype(float))
        if noise:
            image[rows] += rng.normal(0, noise, image[rows].shape)
