"""The centres of a diffraction pattern's spots, be they sharp, blurred or discs.

They span decades and are no Gaussians, so each is fitted with the radial profile that they share.
A disc's profile is steep only at its rim, which is then what places it.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.neighbours import search_tree
from lisa_stages.common.crystal import as_pairs, as_points

# The search sees spots widened by its logarithm, and a disc's rim is far narrower than the disc. So
# spots are measured as if they had this share of the width that it gives them.
FINEST_SHARE = 0.3
# A spot is fitted out to so many of those widths, and not where one of its neighbours is nearer.
_REACH_WIDTHS, _NEIGHBOURS = 4, 6
# The profile is sampled this many times a pixel.
_SAMPLES = 2
_STEPS = 6
# A spot has a centre of its own from this many standard errors in height.
_SIGNIFICANT = 5
# A profile is a disc's if it is still at 80% of its height this share of the way to where it is at
# 20%. A Gaussian's share is 0.37.
_FLAT_TOP = 0.6


def spot_centres(frame: Frame, points: NDArray, width: float) -> tuple[NDArray, NDArray]:
    """The centres near these points, and their errors in x and y; NaN for spots too faint."""
    reach = _REACH_WIDTHS * width
    places, values, counted = _patches(frame, points, reach)
    radii = np.arange(0, 1.5 * reach, frame.steps.min() / _SAMPLES)
    profile, centres = np.exp(-((radii / width) ** 2) / 2), points.copy()
    for _ in range(_STEPS):
        arms = places - centres[:, None]
        design = _design(arms / reach, radii / reach, profile) * counted[..., None]
        normal = design.swapaxes(1, 2) @ design
        solver = np.linalg.pinv(normal, hermitian=True) @ design.swapaxes(1, 2)
        fitted = np.einsum("nkp,np->nk", solver, values)
        left = values - np.einsum("npk,nk->np", design, fitted)
        errors = np.sqrt(np.einsum("nkp,np->nk", solver**2, left**2))
        clear = fitted[:, 0] > _SIGNIFICANT * errors[:, 0]
        if not clear.any():
            break
        heights = np.where(clear, fitted[:, 0], np.inf)
        steps = reach * as_points(fitted[:, 1:3]) / heights
        centres += steps * width / np.maximum(abs(steps), width)
        # Spots count alike from the median height on, or the central beam would be the profile.
        weights = (
            counted * np.minimum(clear * fitted[:, 0], np.median(heights[clear]))[:, None] ** 2
        )
        profile = profile + _radial_mean(abs(arms), left / heights[:, None], weights, radii)
    known = np.where(clear & (abs(centres - points) < reach / 2), 1, np.nan)
    return centres * known, reach * as_points(errors[:, 1:3]) * (
        known / np.where(clear, fitted[:, 0], 1)
    )


def _patches(frame: Frame, points: NDArray, reach: float) -> tuple[NDArray, NDArray, NDArray]:
    """By spot and pixel: the pixel's place, its value, and whether it is that spot's own."""
    down, across = (np.arange(-half, half + 1) for half in np.ceil(reach / frame.steps).astype(int))
    rows, columns = (each.ravel() for each in np.meshgrid(down, across, indexing="ij"))
    steps = columns * frame.steps[1] + 1j * rows * frame.steps[0]
    rows, columns = frame.nearest_pixels(points)
    places = (frame.x[columns] + 1j * frame.y[rows])[:, None] + steps[abs(steps) <= reach]
    pixels = frame.nearest_pixels(places)
    counted = frame.shows(places) & frame.used[pixels]
    _, nearest = search_tree(points).query(as_pairs(points), np.arange(2, _NEIGHBOURS + 2))
    own = abs(places - points[:, None])
    for others in np.append(points, np.inf)[nearest].T:
        counted &= own < abs(places - others[:, None])
    return places, frame.image[pixels] * counted, counted


def _design(arms: NDArray, radii: NDArray, profile: NDArray) -> NDArray[np.float64]:
    """The profile, its shifts along x and y, and a sloping ground; for discs, uneven light too."""
    distance = abs(arms)
    shape = np.interp(distance, radii, profile)
    pull = (
        -np.interp(distance, radii, np.gradient(profile, radii)) * arms / np.maximum(distance, 1e-9)
    )
    terms = [shape, pull.real, pull.imag, np.ones_like(shape), arms.real, arms.imag]
    within = profile[radii <= 1]
    high, low = (
        np.count_nonzero(within - within.min() > share * np.ptp(within)) for share in (0.8, 0.2)
    )
    if high > _FLAT_TOP * low:
        terms += [shape * arms.real, shape * arms.imag]
    return np.stack(terms, axis=-1)


def _radial_mean(distances: NDArray, values: NDArray, weights: NDArray, radii: NDArray) -> NDArray:
    rings = np.rint(distances / radii[1]).astype(int).ravel()
    sums, totals = (np.bincount(rings, each.ravel()) for each in (values * weights, weights))
    filled = np.flatnonzero(totals > 0)
    return np.interp(np.arange(len(radii)), filled, sums[filled] / totals[filled])
