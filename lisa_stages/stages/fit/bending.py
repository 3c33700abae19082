"""A first guess at a distortion of a whole cell or more, which small steps cannot reach."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from lisa_stages.stages.fit.fields import fit_fields
from lisa_stages.stages.fit.reflections import KERNEL_NODES, Reflections
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.tolerances import STRONG

# The distortion is a polynomial of at most this degree: too smooth to follow a grain boundary.
HIGHEST_DEGREE = 9
# Windows in nodes. The first passes any distortion; the last shuts out other lattices.
WINDOWS = (0.7, 1.2, 2.0, 3.0)
# Its slopes are sampled at no fewer than so many nodes a side.
SLOPE_SAMPLES = 40
# A pattern has the power near its reflections once it gathers this share. A true bend gathers twice
# the second share even as a guess, and noise is slow to fit.
GATHERED, GATHERED_BY_GUESS = 0.85, 0.15
# The bend has more freedom than the small steps, so it must be this many times as good.
BETTER_MERIT = 1.15


def bent_if_better(reflections: Reflections, rigid: Pattern, flexible: Pattern) -> Pattern:
    """The pattern that small steps gave, or a far more bent one if that fits better."""
    guides = reflections.strongest(STRONG)
    explained, nearby, _ = _account(guides, rigid)
    # A bend leaves its power close to the reflections, and other layers leave theirs farther off.
    close = guides.nodes.blur(guides.unwound(rigid), guides.nodes.dx)
    if explained > GATHERED * np.sum(abs(close) ** 2):
        return flexible
    guess = follow_bend(guides, rigid)
    if _account(guides, guess)[0] < GATHERED_BY_GUESS * nearby:
        return flexible
    bent = fit_fields(reflections, guess)
    # A bend that does not reach all that power is only joining two grains.
    whole = _account(guides, bent)[2] > GATHERED * nearby
    better = _merit(guides, bent) > BETTER_MERIT * _merit(guides, flexible)
    return bent if whole and better else flexible


def _account(guides: Reflections, pattern: Pattern) -> tuple[float, float, float]:
    """The power that the pattern explains, and that near its reflections: anywhere, and within."""
    unwound = guides.unwound(pattern)
    harmonics = guides.harmonics(unwound, pattern.amplitude)
    explained = np.sum(abs(harmonics) ** 2) * np.sum(pattern.amplitude**2 * guides.coverage)
    local = np.sum(abs(unwound) ** 2, axis=0) / guides.safe_coverage
    return float(explained), float(local.sum()), float(local[pattern.amplitude > 0].sum())


def _merit(guides: Reflections, pattern: Pattern) -> float:
    """Explained power, marked down steeply for what it misses within its own region.

    A field that sprawls over two grains explains more than either, but neither of them well.
    """
    explained, _, inside = _account(guides, pattern)
    return explained * (explained / inside) ** 3 if explained else 0.0


def follow_bend(guides: Reflections, pattern: Pattern) -> Pattern:
    """Integrate the local wave vectors, which needs no phase unwrapping."""
    nodes = guides.nodes
    degree = int(np.clip(min(nodes.shape) // KERNEL_NODES, 1, HIGHEST_DEGREE))
    down, across = (legendre.legvander(np.linspace(-1, 1, n), degree) for n in nodes.shape)
    i, j = np.array([(i, j) for i in range(degree + 1) for j in range(degree + 1 - i)][1:]).T
    terms = down[:, None, i].astype(np.float32) * across[None, :, j].astype(np.float32)
    stride = max(min(nodes.shape) // SLOPE_SAMPLES, 1)
    ahead, behind = _neighbours(np.moveaxis(terms, -1, 0), stride)
    slopes = (ahead - behind).T
    orders = guides.orders.astype(np.float32)

    everywhere = guides.seen
    pattern = replace(pattern, amplitude=everywhere.astype(np.float32), region=everywhere)
    for window in WINDOWS:
        local = nodes.blur(guides.unwound(pattern), window * nodes.dx)
        ahead, behind = _neighbours(local, stride)
        steps = ahead * behind.conj()
        # Each reflection counts by its power, and a node by how well all of them show there.
        power = abs(steps).mean(axis=1)
        weight = np.sqrt(np.exp(power @ np.log(abs(steps) / power[:, None] + 1e-6) / power.sum()))
        stiffness = orders.T * power @ orders
        stiffness += 1e-3 * np.trace(stiffness) * np.eye(2)
        turn = np.linalg.solve(stiffness, orders.T * power) @ np.angle(steps) / (2 * np.pi)
        weighted = slopes * (weight**2)[:, None]
        normal = (weighted.T @ slopes).astype(float)
        normal += 1e-3 * np.diag(np.diag(normal))
        shift = terms @ np.linalg.solve(normal, weighted.T @ turn.T)
        pattern = replace(pattern, phase=pattern.phase + np.moveaxis(shift, -1, 0))
    return pattern


def _neighbours(values: NDArray, stride: int) -> NDArray:
    """Every so many nodes, after the nodes that lie next to them: below, and then to the right."""
    below, right, here = (
        values[:, rows:, columns:][
            :, : values.shape[1] - 1 : stride, : values.shape[2] - 1 : stride
        ]
        for rows, columns in [(1, 0), (0, 1), (0, 0)]
    )
    pairs = [np.concatenate(each, axis=1) for each in ([below, right], [here, here])]
    return np.reshape(pairs, (2, len(values), -1))
