"""Each reflection of a pattern as a slowly varying wave, sampled about once a cell.

Every fit works on these few small arrays instead of on the pixels.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.residual import Residual
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.indexing import half_plane, shared_orders
from lisa_stages.stages.signal.maxima import LIT
from lisa_stages.stages.tolerances import MOST_NODES, NEGLIGIBLE

# Harmonics beyond this order add nothing that a cell's sites need.
HIGHEST_ORDER = 24
# A harmonic is compared between parts this many times smaller than the region: some 25 of them.
PART_OF_REGION = 18
# A node is in the frame from this coverage, and no local power is scaled up from less than this.
SEEN, LEAST_COVERAGE = 0.1, 0.25
# A node's kernel is so many nodes wide, and a field shows nothing finer for certain.
KERNEL_NODES = 5
# The mean square of the taper in two dimensions: the share of nodes that are independent.
INDEPENDENT_NODES = (3 / 8) ** 2


@dataclass(frozen=True, eq=False)
class Reflections:
    """signal ≈ coverage · amplitude · F · wave, for a pattern that is right."""

    nodes: Grid
    coverage: NDArray[np.float32]  # the share of valid pixels around each node
    orders: NDArray
    signal: NDArray[np.complex64]  # (reflection, y, x)

    @property
    def seen(self) -> NDArray[np.bool_]:
        return self.coverage > SEEN

    @property
    def safe_coverage(self) -> NDArray[np.float32]:
        """The coverage, to divide by."""
        return np.maximum(self.coverage, LEAST_COVERAGE)

    def strongest(self, count: int, power: NDArray | None = None) -> Reflections:
        """The reflections of most `power`, or else of most signal."""
        if power is None:
            power = _power(self.signal)
        chosen = np.argsort(-power, kind="stable")[:count]
        return replace(self, orders=self.orders[chosen], signal=self.signal[chosen])

    def unwound(self, pattern: Pattern) -> NDArray[np.complex64]:
        """The signal with the pattern's phases taken out: flat where they are right."""
        return self.signal * pattern.waves(-self.orders)

    def harmonics(self, unwound: NDArray, amplitude: NDArray) -> NDArray[np.complex128]:
        """The least-squares F."""
        weight = max(float(np.sum(amplitude**2 * self.coverage)), 1e-12)
        return (unwound.reshape(len(unwound), -1) @ amplitude.ravel()).astype(complex) / weight

    def image_of(self, pattern: Pattern) -> tuple[NDArray[np.intp], NDArray[np.complex64]]:
        """Which reflections a pattern on these nodes lights, and its signal in them."""
        own, known = shared_orders(self.orders, pattern.orders)
        harmonics = pattern.harmonics[known].astype(np.complex64)[:, None, None]
        return own, harmonics * (self.coverage * pattern.amplitude) * pattern.waves(
            self.orders[own]
        )

    def fitted(self, pattern: Pattern) -> Pattern:
        """The pattern with the harmonics that its fields give, less those lost in noise."""
        if not pattern.amplitude.any():
            return pattern
        unwound, seen = self.unwound(pattern), pattern.amplitude * self.coverage
        harmonics, weight = self.harmonics(unwound, pattern.amplitude), pattern.amplitude * seen
        unwound -= harmonics.astype(np.complex64)[:, None, None] * seen
        misfit = unwound * pattern.amplitude
        samples = max(float(weight.sum()), 1e-6) ** 2 * INDEPENDENT_NODES
        variance = _power(misfit) / samples + 1e-20
        kept = abs(harmonics) ** 2 > LIT * variance
        pattern = replace(pattern, orders=self.orders[kept], harmonics=harmonics[kept], sites=None)
        return replace(
            pattern,
            variance=np.maximum(
                variance[kept], _slow_power(misfit[kept], weight, self.nodes) / samples
            ),
            scatter=_scatter(pattern, misfit[kept], weight) / samples,
        )


def _power(waves: NDArray) -> NDArray[np.float64]:
    flat = waves.reshape(len(waves), waves[:1].size)
    return np.vecdot(flat, flat).real.astype(float)


def _slow_power(misfit: NDArray, weight: NDArray, nodes: Grid) -> NDArray[np.float64]:
    """The misfit's power if it were everywhere as strong as it is close to each reflection.

    A wave that shows only here and there, as on a ring or a streak, is noise of its own.
    """
    sigma = float(np.sqrt(weight.sum())) / PART_OF_REGION
    slow = nodes.blur(misfit, max(sigma, 0.4) * np.sqrt(nodes.dx * nodes.dy))
    return _power(slow) * (4 * np.pi * sigma**2 * INDEPENDENT_NODES + 1)


def _scatter(pattern: Pattern, misfit: NDArray, weight: NDArray) -> NDArray[np.float64]:
    """The summed squares of each node's pull on the two phases.

    Shot noise and jitter sit on the particles and move all reflections together, so the pull is
    summed over them before it is squared. What the field has taken up at fine scales counts too.
    """
    nodes, orders = pattern.nodes, pattern.orders
    stiffness = orders.T * pattern.powers @ orders
    pull = np.tensordot((orders.T * pattern.harmonics.conj()).astype(np.complex64), misfit, 1).imag
    bend = (pattern.phase - pattern.rigid_phase(nodes.points)).astype(np.float32)
    smooth = nodes.blur(np.array([*bend * weight, weight]), KERNEL_NODES * nodes.dx)
    fine = (bend - smooth[:2] / (smooth[2] + 1e-6)) * weight
    moves = (np.tensordot(np.linalg.pinv(stiffness), pull, 1) / (2 * np.pi) + fine).reshape(2, -1)
    return moves @ moves.T


def visible_orders(pattern: Pattern, grid: Grid) -> NDArray[np.intp]:
    """The reflections that the pixels hold clear of their aliases, lowest frequency first."""
    reach = np.minimum(np.ceil(grid.nyquist * abs(pattern.basis)), HIGHEST_ORDER).astype(int)
    orders = half_plane(*reach)
    frequency = abs(orders @ pattern.reciprocal)
    ranked = np.argsort(frequency, kind="stable")
    return orders[
        ranked[frequency[ranked] < max((1 - NEGLIGIBLE) * grid.nyquist, 1.001 * frequency.min())]
    ]


def demodulate(residual: Residual, pattern: Pattern, most_nodes: int = MOST_NODES) -> Reflections:
    """The residual around each reflection, with the pattern's own image put back."""
    grid = residual.grid
    # Bands this wide never overlap, and their inverse transforms have about a node a cell.
    band = abs(pattern.lattice.reciprocal().b1)
    band = min(band, most_nodes / np.sqrt(grid.width * grid.height))
    spectrum = residual.spectrum(margin=KERNEL_NODES / 2 / band)
    orders = visible_orders(pattern, grid)
    centres = orders @ pattern.reciprocal
    rows, down, y, kept_y = _axis(centres.imag, band, spectrum.shape[0], grid.y)
    columns, across, x, kept_x = _axis(centres.real, band, spectrum.shape[1], grid.x)
    patches = spectrum.patches(rows, columns)
    patches *= down[:, :, None]
    patches *= across[:, None, :]
    signal = fft.ifft2(patches, norm="forward", overwrite_x=True)[:, kept_y][:, :, kept_x]

    nodes = Grid(x, y)
    reflections = Reflections(nodes, _coverage(residual, nodes), orders, signal)
    if len(pattern.orders):
        own, image = reflections.image_of(pattern.on(nodes))
        signal[own] += image
    return reflections


def _axis(centres: NDArray, band: float, length: int, pixels: NDArray) -> tuple[NDArray, ...]:
    """Along one axis: each patch's bins and taper, the nodes' positions, and their indices."""
    period = length * (pixels[1] - pixels[0])
    count = fft.prev_fast_len(max(int(band * period), 4))
    centre = centres[:, None] * period
    first = np.ceil(centre - count / 2).astype(np.intp)
    # Bin b goes to place b mod count, so the inverse transform keeps the wave's own phase.
    bins = first + (np.arange(count) - first) % count
    taper = np.cos(np.pi * (bins - centre) / count).astype(np.float32) ** 2
    nodes = np.arange(int(np.ceil((pixels[-1] - pixels[0]) * count / period)) + 1)
    return bins, taper, pixels[0] + nodes * period / count, nodes % count


def _coverage(residual: Residual, nodes: Grid) -> NDArray[np.float32]:
    grid = residual.grid
    down, across = _kernel(nodes.y, grid.y), _kernel(nodes.x, grid.x)
    if residual.valid is None:
        return np.maximum(np.outer(down.sum(axis=1), across.sum(axis=1)), 0)
    return np.maximum(down @ residual.valid.astype(np.float32) @ across.T, 0)


def _kernel(nodes: NDArray, pixels: NDArray) -> NDArray[np.float32]:
    """The taper's transform: the weight of each pixel in each node."""
    spacing = nodes[1] - nodes[0]
    nodes = np.concatenate([nodes[:1] - spacing, nodes, nodes[-1:] + spacing])
    distance = (np.subtract.outer(nodes, pixels) / spacing).astype(np.float32)
    # Nodes are a whole step apart, so each one's neighbours give its two shifted copies.
    weight = np.sinc(distance)
    weight = 2 * weight[1:-1] + weight[:-2] + weight[2:]
    return weight * np.float32((pixels[1] - pixels[0]) / (4 * spacing))
