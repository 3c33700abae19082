"""One crystal's region: connected, and not reaching across a grain boundary."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lisa_stages.stages.model.comparison import are_stacked, strain_between
from lisa_stages.stages.model.pattern import FULL, Pattern, spans_area
from lisa_stages.stages.signal.vectors import dot
from lisa_stages.stages.tolerances import FEWEST_CELLS, OTHER_GRAIN

# Rigid parts that are out of step by this many cells have an antiphase boundary between them.
ANTIPHASE = 0.3
# Across a gap, no bend carries one lattice into another, so it may differ only by this (0.5°).
OTHER_ISLAND = 0.009
# Where less than this share of a field is smooth, its kinks say nothing about boundaries.
LEAST_SMOOTH = 0.3
# A part of a region stays if it is at least this share of the largest.
SMALLEST_PART = 0.15
# The default, which takes longer to make than to use.
_ADJACENT = ndimage.generate_binary_structure(2, 1)


def one_grain(
    inside: NDArray[np.bool_], amplitude: NDArray, pattern: Pattern, kinks: bool = False
) -> NDArray[np.bool_]:
    """Of the nodes where the pattern fits, those that belong with its main smooth part."""
    if not (kinks or pattern.rigid):
        inside = _up_to_boundaries(inside, amplitude, pattern)
    if inside.all():
        return inside
    labels, _ = _parts(inside)
    held = _held(labels, pattern)
    return _without_holes((held > SMALLEST_PART * held.max())[labels])


def _up_to_boundaries(inside: NDArray, amplitude: NDArray, pattern: Pattern) -> NDArray[np.bool_]:
    """Without the smooth parts whose lattice or step differs from the main one's."""
    nodes = pattern.nodes
    down, across = np.gradient(pattern.phase, nodes.dy, nodes.dx, axis=(1, 2))
    # The local lattice, relative to the mean one: a 2×2 matrix a node, flattened.
    basis = pattern.basis
    local = np.concatenate(
        [np.tensordot([basis.real, basis.imag], each, 1) for each in (across, down)]
    )
    change = np.sqrt(sum(np.sum(each**2, axis=0) for each in np.gradient(local, axis=(1, 2))) / 2)
    # A boundary shows as a kink within one node, or as a valley in the amplitude.
    smooth = inside & ~with_rim(inside & (change > OTHER_GRAIN / 2)) & (amplitude > FULL)
    labels, count = _parts(smooth if smooth.sum() > LEAST_SMOOTH * inside.sum() else inside)
    if count > 1:
        sizes = np.bincount(labels.ravel())[1:]
        means = np.array([np.bincount(labels.ravel(), each.ravel())[1:] for each in local]) / sizes
        main = int(_held(labels, pattern)[1:].argmax())
        apart = np.sqrt(np.sum((means - means[:, [main]]) ** 2, axis=0) / 2)
        slopes = np.asarray(across + 1j * down)[:, labels == main + 1].mean(axis=1)
        alike = apart < np.where(_are_joined(inside, labels, main), OTHER_GRAIN, OTHER_ISLAND)
        own = np.append(False, alike & ~_out_of_step(pattern, slopes, labels, main))
        cores = np.append(False, sizes > FEWEST_CELLS)[labels]
        if (cores & ~own[labels]).any():
            nearest = ndimage.distance_transform_edt(
                ~cores, return_distances=False, return_indices=True
            )
            return inside & own[labels[tuple(nearest)]]
    return inside


def _are_joined(inside: NDArray, labels: NDArray, main: int) -> NDArray[np.bool_]:
    """Which parts have no more than a seam between them and the main one."""
    land = np.zeros(labels.max() + 1, np.int32)
    land[labels] = _parts(with_rim(inside))[0]
    return land[1:] == land[main + 1]


def outlined(pattern: Pattern, others: list[Pattern]) -> Pattern:
    """Without the ground on which it only fades into a stronger neighbour."""
    region = pattern.region
    for other in others:
        if pattern.overlap(other) and (
            not are_stacked(pattern, other) or _encloses(pattern, other)
        ):
            there = other.on(pattern.nodes)
            # Two flakes that really overlap are both at full strength, on lattices of their own.
            stacked = np.minimum(pattern.amplitude, there.amplitude) > FULL
            stacked &= strain_between(pattern, other) > OTHER_GRAIN
            region = region & (~there.region | stacked | (pattern.amplitude >= there.amplitude))
    return replace(pattern, region=region) if spans_area(region) else pattern


def _encloses(host: Pattern, guest: Pattern) -> bool:
    """A sheet runs on at full strength under an island, whereas a matrix fades in a precipitate."""
    under = host.on(guest.nodes).amplitude[guest.region]
    return bool(host.overlap(guest) < 1 / 2 and under.mean() < FULL)


def _out_of_step(pattern: Pattern, slopes: NDArray, labels: NDArray, main: int) -> NDArray:
    """Which parts are, like the main one, rigid on its lattice, but shifted from it."""
    shifts = pattern.phase - dot(slopes[:, None, None], pattern.nodes.points)
    sizes = np.bincount(labels.ravel())[1:]
    mean, square = (
        np.array([np.bincount(labels.ravel(), each.ravel() ** power)[1:] for each in shifts])
        / sizes
        for power in (1, 2)
    )
    rigid = (square - mean**2).max(axis=0) < (ANTIPHASE / 3) ** 2
    step = mean - mean[:, [main]]
    return rigid & rigid[main] & (abs(step - np.rint(step)).max(axis=0) > ANTIPHASE)


def _held(labels: NDArray, pattern: Pattern) -> NDArray:
    """How many nodes of each labelled part the pattern held before."""
    return np.bincount(labels.ravel(), (pattern.region & (labels > 0)).ravel())


def _without_holes(region: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """A few vacancies side by side are a part of the crystal."""
    labels, _ = _parts(~region)
    return region | (np.bincount(labels.ravel()) < FEWEST_CELLS)[labels]


def with_rim(region: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """With the eight neighbours of each node."""
    grown = region.copy()
    for lines in (grown, grown.T):
        lines[1:] |= lines[:-1]
        lines[:-1] |= lines[1:]
    return grown


def _parts(region: NDArray[np.bool_]) -> tuple[NDArray[np.int32], int]:
    """A label for each connected part, and their count."""
    return ndimage.label(region, _ADJACENT)
