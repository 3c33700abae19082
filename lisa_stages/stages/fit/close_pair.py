"""Two stacked lattices whose peaks the spectrum does not part, fitted together."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from lisa_stages.stages.fit.reflections import Reflections
from lisa_stages.stages.model.comparison import CLOSE_BINS
from lisa_stages.stages.model.pattern import FADED, FULL, Pattern
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.vectors import dot, phasor
from lisa_stages.stages.tolerances import (
    FREEDOM_PRICE,
    MOST_STEPS,
    NEGLIGIBLE,
    SETTLED,
    STRONG,
)

# Harmonics are drawn towards zero by this, since close waves can cancel at any height.
RIDGE = 2e-3
# The pair is fitted on so many nodes a side, which hold its few beats.
BEAT_NODES = 26
# A partner is fitted if it gathers this share of what one lattice leaves.
PARTNER = 0.15


def split(reflections: Reflections, pattern: Pattern) -> list[Pattern]:
    """The best pair of patterns that share the region and distortion of this one, if any."""
    nodes, fitted = reflections.nodes, reflections.strongest(2 * STRONG)
    if _goes_out_of_step(fitted, pattern):
        pattern = replace(pattern, region=reflections.seen)
    region = pattern.region.astype(np.float32)
    coarse = nodes.spaced(max(max(nodes.width, nodes.height) / BEAT_NODES, nodes.dx, nodes.dy))
    data = nodes.blur(fitted.unwound(pattern) * region, 0.4 * coarse.dx, coarse)
    seen = nodes.blur(reflections.coverage * region, 0.4 * coarse.dx, coarse)
    rest = data - np.sum(data * seen, axis=(1, 2), keepdims=True) / np.sum(seen**2) * seen
    alone = float(np.sum(abs(rest) ** 2))
    if alone < NEGLIGIBLE * np.sum(abs(data) ** 2):
        return []
    start, gathered = _partner(rest, coarse, pattern, fitted.orders)
    if gathered / np.sum(seen**2) < PARTNER * alone:
        return []
    offset = coarse.points.ravel() - pattern.centre
    slopes, misfit = _fit_pair(
        data.reshape(len(data), -1), seen.ravel(), offset, fitted.orders, start
    )
    if FREEDOM_PRICE * misfit > alone:
        return []
    parts = [
        replace(
            pattern,
            phase=pattern.phase + dot(slope[:, None, None], nodes.points - pattern.centre),
            amplitude=region,
        )
        for slope in slopes
    ]
    return _share_out(reflections, parts)


def _goes_out_of_step(reflections: Reflections, pattern: Pattern) -> bool:
    """Whether the region ends only because two lattices part, rather than at a twin or an edge.

    Then the waves are about as strong beyond it, and the pattern is already poor within it.
    """
    inside, coverage = pattern.region, reflections.safe_coverage
    if inside.all():
        return False
    local = np.sum(abs(reflections.signal) ** 2, axis=0) / coverage**2
    core = pattern.amplitude > FULL
    if not core.any() or np.quantile(local[~inside], 0.25) < FADED * np.median(local[inside]):
        return False
    heights = (reflections.unwound(pattern) / coverage)[:, core] / pattern.amplitude[core]
    return bool(heights.var(axis=1).sum() > NEGLIGIBLE * np.mean(abs(heights) ** 2, axis=1).sum())


def _partner(
    rest: NDArray, coarse: Grid, pattern: Pattern, orders: NDArray
) -> tuple[NDArray, float]:
    """The turn and stretch of the lattice that gathers most of the misfit, as phase slopes."""
    size = fft.next_fast_len(3 * BEAT_NODES)
    spectra = fft.fft2(rest.astype(np.complex64), (size, size))
    reach = CLOSE_BINS / coarse.bins(pattern.reciprocal).min()
    steps = np.linspace(-reach, reach, 2 * BEAT_NODES + 1)
    change = (steps + 1j * steps[:, None]).ravel()
    beat = np.outer(orders @ pattern.reciprocal, change) * size
    rows, columns = np.rint(beat.imag * coarse.dy), np.rint(beat.real * coarse.dx)
    held = np.maximum(abs(rows), abs(columns)) < size / 2
    found = spectra[
        np.arange(len(rest))[:, None], rows.astype(int) % size, columns.astype(int) % size
    ]
    gathered = np.sum(abs(found) ** 2 * held, axis=0)
    return np.outer([0, change[gathered.argmax()]], pattern.reciprocal), float(gathered.max())


def _fit_pair(
    data: NDArray, seen: NDArray, offset: NDArray, orders: NDArray, slopes: NDArray
) -> tuple[NDArray, float]:
    """Levenberg-Marquardt on both lattices, with the harmonics solved for at each step."""
    position = np.array([offset.real, offset.imag], np.float32)

    def solve(slopes: NDArray) -> tuple[NDArray, ...]:
        waves = seen * phasor(dot((orders @ slopes.T)[..., None], offset))
        gram = waves.conj() @ waves.mT + RIDGE * np.sum(seen**2) * np.eye(2, dtype=np.float32)
        inverse = np.linalg.inv(gram) @ waves.conj()
        harmonics = inverse @ data[..., None]
        rest = data - (harmonics * waves).sum(axis=1)
        return waves, inverse, harmonics, rest, np.sum(abs(rest) ** 2)

    state, damping = solve(slopes), 1e-3
    for _ in range(MOST_STEPS):
        waves, inverse, harmonics, rest, misfit = state
        # By (reflection, part and axis, node), less what the harmonics would take up.
        moves = (2j * np.pi * (harmonics * waves)[:, :, None] * position).reshape(len(data), 4, -1)
        moves -= (moves @ inverse.mT) @ waves
        normal = np.einsum("gh,gk,gab->hakb", orders, orders, (moves.conj() @ moves.mT).real)
        pull = orders.T @ (moves.conj() @ rest[..., None])[..., 0].real
        normal = normal.reshape(8, 8) + (damping * np.trace(normal.reshape(8, 8)) / 8) * np.eye(8)
        step = np.linalg.solve(normal, pull.ravel()).reshape(2, 2, 2)
        trial = slopes + (step[..., 0] + 1j * step[..., 1]).T
        attempt = solve(trial)
        if attempt[-1] < misfit:
            slopes, state, damping = trial, attempt, damping / 10
            if attempt[-1] > (1 - SETTLED) * misfit:
                break
        else:
            damping = max(damping * 30, 1e-3)
            if damping > 10:
                break
    return slopes, float(state[-1])


def _share_out(reflections: Reflections, parts: list[Pattern]) -> list[Pattern]:
    """Every harmonic of both parts, by joint least squares."""
    count = len(reflections.orders)
    waves = np.stack([part.waves(reflections.orders) * part.amplitude for part in parts], axis=1)
    waves = waves.reshape(count, 2, -1)
    seen = waves * reflections.coverage.ravel()
    gram = waves.conj() @ seen.mT
    gram += RIDGE * gram[0, 0, 0].real * np.eye(2, dtype=np.float32)
    harmonics = np.linalg.solve(gram, waves.conj() @ reflections.signal.reshape(count, -1, 1))
    images = (harmonics * seen).reshape(count, 2, *reflections.nodes.shape)
    return [
        replace(reflections, signal=reflections.signal - images[:, 1 - number]).fitted(part)
        for number, part in enumerate(parts)
    ]
