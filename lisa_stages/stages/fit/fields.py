"""A crystal's region, amplitude and displacement: only what all its reflections agree on.

A region or a distortion changes every reflection together. Noise, or another lattice close by,
changes each in its own way, and as much in height as in phase. So the reflections' disagreement in
height measures, scale by scale, how much of a field to believe.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lisa_stages.stages.fit.reflections import Reflections
from lisa_stages.stages.fit.regions import one_grain, with_rim
from lisa_stages.stages.model.pattern import FADED, FULL, Pattern, spans_area
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.tolerances import FREEDOM_PRICE, MOST_STEPS, NEGLIGIBLE, STRONG

# In a region, the amplitude is this many times its spread over reflections: a twin shares one
# reflection, but not all.
AGREEMENT = 1.2
# The fit ends when phases move by less than this many cycles, or what it draws changes by less than
# this share, and the region hardly at all.
STILL, STALLED = 2e-3, 3e-3
# A sine understates a large miss of phase, so a step may be as long as still converges: so many
# times that of Gauss-Newton.
LONGEST_STEP = 2
# On so many nodes, scales from so many nodes wide are worked out on a grid as coarse.
MANY_NODES, WIDE_SCALE = 1600, 4


def fit_fields(
    reflections: Reflections,
    pattern: Pattern,
    *,
    bend: bool = True,
    claimed: NDArray | None = None,
    kinks: bool = False,
) -> Pattern:
    """Alternate between harmonics, amplitude and phases. Without `bend`, only the slope moves.

    `claimed` is the amplitude of neighbouring grains, which keep the nodes where they are stronger.
    With `kinks`, the region reaches across what would otherwise be a boundary.
    """
    if not spans_area(pattern.region) or not pattern.amplitude.any():
        return replace(pattern, amplitude=0 * pattern.amplitude)
    power = abs(reflections.harmonics(reflections.unwound(pattern), pattern.amplitude)) ** 2
    guides = reflections.strongest(STRONG, power)
    drawn = 0.0
    for _ in range(MOST_STEPS):
        unwound = guides.unwound(pattern)
        harmonics = guides.harmonics(unwound, pattern.amplitude)
        weight = np.vdot(pattern.amplitude**2, guides.coverage)
        share = (abs(harmonics) ** 2 / np.sum(abs(harmonics) ** 2)).astype(np.float32)
        relative = unwound * (1 / harmonics).astype(np.complex64)[:, None, None]
        amplitude, inside, usual = _amplitude(guides, relative, share)
        # Harmonics averaged far beyond a small crystal are too low, and its step too long, by this.
        relative *= np.float32(min(LONGEST_STEP / usual, 1))
        if claimed is not None:
            inside &= (amplitude > FULL * claimed) | (amplitude + claimed > 2 * FULL)
        region = one_grain(inside, amplitude, pattern, kinks or not bend)
        # The amplitude fades over the rim of the region, as the particles' own tails do.
        amplitude *= with_rim(region)
        if not spans_area(region):
            return replace(pattern, amplitude=0 * amplitude)
        shift = _phase_shift(guides, relative, share, amplitude, bend)
        moved = np.sqrt(np.mean(shift[:, region] ** 2))
        grown = abs(int(region.sum()) - int(pattern.region.sum())) / region.sum()
        pattern = replace(pattern, phase=pattern.phase + shift, amplitude=amplitude, region=region)
        gain, drawn = (now := float(np.sum(abs(harmonics) ** 2) * weight)) - drawn, now
        if (moved < STILL or abs(gain) < STALLED * drawn) and grown < NEGLIGIBLE:
            break
    return pattern


def _amplitude(
    guides: Reflections, relative: NDArray, share: NDArray
) -> tuple[NDArray, NDArray, float]:
    """From each reflection's local height: the amplitude, where the pattern fits, and the height
    that is usual there, which is the amplitude's unit."""
    coverage, count = guides.coverage, len(share)
    signal = np.tensordot(share, relative.real, 1)
    layers = np.concatenate([[signal], relative.real - signal, relative.imag])
    level = layers.sum(axis=(1, 2), keepdims=True) / coverage.sum()
    # Chance moves heights and phases alike, so the quieter of the two measures it. Heights also
    # disagree across a twin boundary, and phases in a crystal whose bend is yet to be fitted.
    chance = np.zeros((2, 2 * count))
    chance[0, :count], chance[1, count:] = _chance(share, np.ones((1, count))), share**2
    smooth = level + _agreed(guides.nodes, layers - level * coverage, coverage, 1, chance)
    amplitude, spread = smooth[0], np.sqrt(np.tensordot(share, smooth[1 : 1 + count] ** 2, 1))

    positive = np.maximum(amplitude, 0) ** 2 * coverage
    usual = max(np.sum(positive * amplitude) / max(np.sum(positive), 1e-12), 1e-12)
    inside = guides.seen & (amplitude > np.maximum(FADED * usual, AGREEMENT * spread))
    return (np.maximum(amplitude, 0) / usual).astype(np.float32), inside, float(usual)


def _phase_shift(
    guides: Reflections, relative: NDArray, share: NDArray, amplitude: NDArray, bend: bool
) -> NDArray[np.float64]:
    """A Gauss-Newton step of both phases."""
    orders = guides.orders.astype(np.float32)
    stiffness = orders.T * share @ orders
    stiffness += 0.01 * np.trace(stiffness) * np.eye(2, dtype=np.float32)
    # Along these axes both components are equally well determined.
    whiten = np.linalg.inv(np.linalg.cholesky(stiffness))
    pull = whiten @ orders.T
    weight = amplitude**2 * guides.coverage
    signal = np.tensordot(pull * share, relative.imag, 1) * amplitude

    offset = (guides.nodes.points - guides.nodes.centre).ravel() / guides.nodes.width
    design = np.array([np.ones(len(offset)), offset.real, offset.imag], np.float32)
    normal = design * weight.ravel() @ design.T
    plane = np.linalg.solve(normal, design @ signal.reshape(2, -1).T)
    shift = (plane.T @ design).reshape(signal.shape)
    if bend:
        disagreement = (relative.real - np.tensordot(share, relative.real, 1)) * amplitude
        disagreement -= disagreement.sum(axis=(1, 2), keepdims=True) / weight.sum() * weight
        layers = np.concatenate([signal - shift * weight, disagreement])
        shift = shift + _agreed(guides.nodes, layers, weight, 2, _chance(share, pull))[:2]
    return np.tensordot(whiten.T, shift, 1).astype(float) / (2 * np.pi)


def _chance(share: NDArray, pull: NDArray) -> NDArray:
    """What each reflection's squared disagreement adds by chance to the fields that it pulls."""
    return np.sum((pull * share) ** 2, axis=0, keepdims=True) / max(1 - np.sum(share**2), 0.05)


def _agreed(nodes: Grid, layers: NDArray, weight: NDArray, fields: int, chance: NDArray) -> NDArray:
    """Smooth `layers` (values times `weight`) from coarse to fine, keeping the scales that pay.

    The first `fields` layers are the fields; the others are the reflections' disagreements, and
    each row of `chance` turns their power into one estimate of the fields' power by chance.
    """
    finest = min(nodes.dx, nodes.dy)
    steps = max(int(np.log2(max(nodes.width, nodes.height) / (4 * finest))), 0)
    sigmas = finest * 2.0 ** np.arange(steps, -1 if steps else -2, -1)
    rest = np.concatenate([layers, [weight]]).astype(np.float32)
    if weight.size < MANY_NODES:
        return _by_scale(nodes, rest, sigmas, fields, chance)[0]
    # The wide scales are most of them, and need few nodes.
    coarse, wide = nodes.spaced(WIDE_SCALE * finest), sigmas >= WIDE_SCALE * finest
    down, across = _shares(coarse.y, nodes.y), _shares(coarse.x, nodes.x)
    smooth = _by_scale(coarse, down @ rest @ across.T, sigmas[wide], fields, chance)
    kept, taken = down.T @ np.array(smooth) @ across
    rest[:-1] -= taken * rest[-1]
    return kept + _by_scale(nodes, rest, sigmas[~wide], fields, chance)[0]


def _by_scale(
    nodes: Grid, rest: NDArray, sigmas: NDArray, fields: int, chance: NDArray
) -> tuple[NDArray, NDArray]:
    """What is kept of the layers, and all they hold at these scales. The last is the weight."""
    kept, taken = np.zeros((2, *rest[:-1].shape), np.float32)
    for sigma in sigmas:
        blurred = nodes.blur(rest, sigma)
        detail = blurred[:-1]
        detail *= 1 / (blurred[-1] + np.float32(0.01) * blurred[-1].max())
        weighted = detail * rest[-1]
        rest[:-1] -= weighted
        taken += detail
        power = np.vecdot(detail.reshape(len(detail), -1), weighted.reshape(len(detail), -1))
        by_chance = np.min(chance @ power[fields:])
        gain = 1 - (FREEDOM_PRICE * by_chance / (power[:fields].sum() + 1e-20)) ** 2
        if gain > 0:
            kept += np.float32(gain) * detail
    return kept, taken


def _shares(coarse: NDArray, fine: NDArray) -> NDArray[np.float32]:
    """The weight of each coarse node in each fine one."""
    distance = abs(np.subtract.outer(coarse, fine)) / (coarse[1] - coarse[0])
    return np.maximum(1 - distance, 0).astype(np.float32)
