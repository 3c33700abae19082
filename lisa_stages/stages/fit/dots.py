"""Lattices of round Gaussian particles, fitted together to samples of an image.

Where particles overlap, a microscope adds them and the paper's model takes the brighter. The fit
mixes the two by `opacity`: 0 for the sum, 1 for the maximum.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lisa_stages.common.compiled import compiled
from lisa_stages.stages.model.pattern import Sites
from lisa_stages.stages.tolerances import MOST_STEPS, SETTLED


@dataclass(frozen=True, eq=False)
class Dots:
    """One crystal at the sampled points."""

    basis: NDArray[np.complex128]
    phase: NDArray[np.float32]  # (2, sample)
    presence: NDArray[np.float32] | float
    sites: Sites
    slope: NDArray[np.float64]  # what the fit adds to the phases, by (phase, lever)


@dataclass(frozen=True, eq=False)
class DotFit:
    crystals: list[Dots]
    opacity: float
    misfit: NDArray[np.float32]  # by (patch, sample)

    @property
    def energy(self) -> float:
        return float(np.mean(self.misfit**2))


def fit_dots(values: NDArray, crystals: list[Dots], opacity: float, levers: NDArray) -> DotFit:
    """Levenberg-Marquardt on `values` by (patch, sample). Each patch has its own background.

    `levers` (lever, sample) are the coordinates along which each lattice may stretch or turn.
    """
    values = values - values.mean(axis=1, keepdims=True)

    def evaluate(crystals: list[Dots], opacity: float) -> tuple[DotFit, NDArray]:
        rows = _image_and_derivatives(crystals, opacity, levers).reshape(-1, *values.shape)
        rows -= rows.mean(axis=-1, keepdims=True)
        return DotFit(crystals, opacity, values - rows[0]), rows[1:]

    (fit, derivatives), damping = evaluate(crystals, opacity), 1e-3
    for _ in range(MOST_STEPS):
        # Patches that the model does not suit, such as a region's rim, count for little.
        energy = np.vecdot(fit.misfit, fit.misfit)[:, None] + np.float32(1e-12)
        weight = 1 / np.sqrt(1 + energy / (2 * np.sort(energy, axis=None)[len(energy) // 2]))
        rows = (derivatives * weight).reshape(len(derivatives), -1)
        normal, pull = (rows @ rows.T).astype(float), rows @ (fit.misfit * weight).ravel()
        if (fit.opacity == 0 and pull[0] < 0) or (fit.opacity == 1 and pull[0] > 0):
            normal[0], normal[:, 0], pull[0] = 0, 0, 0
        step = np.linalg.solve(normal + np.diag(damping * np.diag(normal) + 1e-6), pull)
        before = np.sum((fit.misfit * weight) ** 2)
        if step @ pull < SETTLED * before:
            break
        trial = evaluate(
            _moved(fit.crystals, step[1:]), float(min(max(fit.opacity + step[0], 0), 1))
        )
        if np.sum((trial[0].misfit * weight) ** 2) < before:
            (fit, derivatives), damping = trial, damping / 5
        else:
            damping = max(damping * 20, 0.03)
    return fit


def dot_image(crystal: Dots, opacity: float) -> NDArray[np.float32]:
    """One crystal's particles at its sampled points, without its slopes."""
    still = replace(crystal, slope=np.zeros((2, 0)))
    return _image_and_derivatives([still], opacity, crystal.phase[:0])[0]


def _image_and_derivatives(crystals: list[Dots], opacity: float, levers: NDArray) -> NDArray:
    """The image, then its derivative by the opacity and by each number that `_moved` changes."""
    layers = [_layers(crystal, levers) for crystal in crystals]
    images = np.concatenate([image for image, *_ in layers])
    total, top = images.sum(axis=0), images.max(axis=0)
    rows = [total + opacity * (top - total), top - total]
    for crystal, (image, unit, by_position, by_width) in zip(crystals, layers, strict=True):
        showing = np.where(image >= top, np.float32(1), np.float32(1 - opacity))
        by_position = by_position * showing
        by_slope = -by_position.sum(axis=1)[:, None] * levers
        rows += [(by_width * showing).sum(axis=0), *(unit * showing)]
        rows += [
            *by_position.reshape(-1, len(top)),
            *by_slope.reshape(crystal.slope.size, len(top)),
        ]
    return np.array(rows, np.float32)


def _layers(crystal: Dots, levers: NDArray) -> tuple[NDArray, ...]:
    """Each site's image, that for a height of one, and the derivatives by position and width."""
    sites = crystal.sites
    phase = crystal.phase + crystal.slope.astype(np.float32) @ levers
    cycles = (phase[:, None] - sites.position.T[..., None]).astype(np.float32, order="C")
    metric = np.outer(crystal.basis.conj(), crystal.basis).real / sites.width**2
    shapes = _gaussians(cycles.reshape(2, -1), metric.astype(np.float32))
    shapes = shapes.reshape(4, *cycles.shape[1:]) * crystal.presence
    scaled = shapes * sites.height.astype(np.float32)[:, None]
    return scaled[0], shapes[0], scaled[1:3], scaled[3]


@compiled
def _gaussians(cycles: NDArray, metric: NDArray) -> NDArray[np.float32]:
    """Those at a cell's four corners, summed; and the derivatives by both phases and the width."""
    sums, one = np.zeros((4, cycles.shape[1]), np.float32), np.float32(1)
    aa, ab, bb = metric[0, 0], metric[0, 1], metric[1, 1]
    for corner in range(4):
        for n in range(cycles.shape[1]):
            first = cycles[0, n] - np.floor(cycles[0, n]) - np.float32(corner // 2)
            second = cycles[1, n] - np.floor(cycles[1, n]) - np.float32(corner % 2)
            along_first, along_second = aa * first + ab * second, ab * first + bb * second
            square = first * along_first + second * along_second
            # exp(−square / 2) as a series and four squarings, which unlike exp is vectorised.
            small, dot = np.minimum(square, np.float32(40)) * np.float32(1 / 32), one
            for order in (6, 5, 4, 3, 2, 1):
                dot = one + dot * small * np.float32(1 / order)
            dot = one / dot
            for _ in range(4):
                dot *= dot
            sums[0, n] += dot
            sums[1, n] += dot * along_first
            sums[2, n] += dot * along_second
            sums[3, n] += dot * square
    return sums


def _moved(crystals: list[Dots], step: NDArray) -> list[Dots]:
    moved = []
    for crystal in crystals:
        sites, count = crystal.sites, len(crystal.sites.height)
        width, height, position = step[0], step[1 : 1 + count], step[1 + count : 1 + 3 * count]
        slope, step = (
            step[1 + 3 * count :][: crystal.slope.size],
            step[1 + 3 * count + crystal.slope.size :],
        )
        sites = Sites(
            sites.position + position.reshape(2, -1).T.clip(-0.1, 0.1),
            np.maximum(sites.height + height, 0),
            sites.width * math.exp(min(max(width, -0.5), 0.5)),
        )
        moved.append(replace(crystal, sites=sites, slope=crystal.slope + slope.reshape(2, -1)))
    return moved
