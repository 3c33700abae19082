"""The measuring fit: particles, their width, the ground and the lines' offsets, all together."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.measuring.ceiling import make_up_shortfall
from lisa_stages.analysis.measuring.gaussians import Gaussians
from lisa_stages.analysis.measuring.ground import Smoothing
from lisa_stages.analysis.measuring.lines import LineOffsets, Lines

# What the image leaves open, as the heights of coincident dots, stays near where it started.
RIDGE = 0.02
# A linear solution ends when this share of its first misfit is left, or so little of the heights'
# size, or after so many passes over the image.
_LEFT, _NEGLIGIBLE, _MOST_PASSES = 0.15, 1e-4, 4
# A finer ground has nodes this share of the longest period apart, and takes 3% of such a wave.
_FINE_GROUND = 0.28
# It is smoothed from what it leaves so many times, each of which takes up more of its curvature.
_GROUND_PASSES = 5
# Relief counts from so many times its own noise, and from this share of a bright dot's height,
# which is the last quantile of all heights.
_SURE, _RELIEF, _BRIGHT = 6, 0.1, 0.9


@dataclass(frozen=True)
class Model:
    """recorded = dots + ground + residual, on the used pixels."""

    recorded: Frame
    dots: Gaussians
    heights: NDArray[np.float64]
    ground_nodes: NDArray[np.float32]  # smooth, without the lines' offsets
    residual: NDArray[np.float32]
    offsets: LineOffsets | None
    smoothing: Smoothing
    lines: list[Lines]
    opacity: float = 0  # how far stacked dots hide one another; the residual is as if they did not

    @classmethod
    def start(cls, dots: Gaussians, guess: NDArray, cell: float) -> tuple[Model, float]:
        """The model with heights in proportion to a `guess`, and the factor that they took."""
        frame, smoothing = dots.frame, Smoothing(dots.frame, cell)
        lines = [Lines(frame.used, axis) for axis in (1, 0)]
        image = frame.image.copy()
        ground = smoothing.remove(image) + smoothing.remove(image)
        seen = dots.above_level(image)[:, 0] @ guess
        image = dots.draw(guess)
        under_dots = smoothing.remove(image)
        due = dots.above_level(image)[:, 0] @ guess
        factor = float(abs(seen / due)) if seen and due else 1.0
        ground -= factor * under_dots
        model = cls(frame, dots, factor * guess, ground, image, None, smoothing, lines)
        return model.with_dots(dots, model.heights), factor

    @property
    def ground(self) -> NDArray[np.float32]:
        """On the used pixels."""
        ground = np.zeros_like(self.residual)
        self.smoothing.subtract(-self.ground_nodes, ground)
        return ground

    @property
    def levelled(self) -> Frame:
        """The particles alone, on a level of 0. The model stands in for pixels without a value."""
        image = self.dots.draw(self.heights, onto=self.residual.copy())
        image *= self.recorded.valid
        return replace(self.recorded, image=image)

    def with_dots(self, dots: Gaussians, heights: NDArray) -> Model:
        """With the ground and the offsets that these dots leave."""
        left = dots.draw(-heights, onto=self.recorded.image.copy())
        if self.opacity:
            left += np.float32(self.opacity) * dots.hidden(heights)
        self.smoothing.subtract(self.ground_nodes, left)
        if np.isfinite(self.recorded.ceiling):
            make_up_shortfall(left, self.ground, self.recorded)
        # Offsets go first: at the frame's edge, the ground would follow them along a few lines.
        if offsets := LineOffsets.found_in(left, self.lines):
            offsets.remove(left)
        ground = self.ground_nodes + self.smoothing.remove(left)
        return replace(
            self, dots=dots, heights=heights, ground_nodes=ground, residual=left, offsets=offsets
        )

    def following_relief(self, period: float) -> Model:
        """With a finer ground, if mounds, dirt or steps stand out of what the usual one leaves.

        A slope under a dot moves it. The finer ground is noisier, so it is not taken without need.
        """
        fine, left = Smoothing(self.recorded, _FINE_GROUND * period), self.residual
        relief = fine.nodes_of(left)
        noise = np.sqrt(np.vdot(left, left) / self.recorded.used.sum() / fine.pixels)
        height = np.quantile(self.heights, _BRIGHT)
        if abs(relief[fine.covered]).max(initial=0) < max(_RELIEF * height, _SURE * noise):
            return self
        left = self.ground + left
        nodes = np.sum([fine.remove(left) for _ in range(_GROUND_PASSES)], axis=0)
        return replace(self, smoothing=fine, ground_nodes=nodes).with_dots(self.dots, self.heights)

    def solved(self, free: NDArray[np.bool_] | None = None) -> tuple[Model, NDArray]:
        """With the best heights; and the best leans of the dots that are `free` to move.

        This is the conjugate residual method, which needs no symmetric matrix.
        """
        dots, used = self.dots, self.recorded.used

        def explain(image: NDArray) -> NDArray:
            if free is None:
                return dots.weigh(image)[None]
            height, lean = dots.explain(image, free)
            return np.array([height, lean.real, lean.imag])

        def draw(step: NDArray) -> NDArray:
            drawn = dots.draw(step[0], None if free is None else step[1] + 1j * step[2])
            drawn *= used
            if self.offsets:
                self.offsets.remove(drawn)
            return drawn

        # A dot that hardly shows has a large misfit for little cause, and must not lead the rest.
        weights = np.minimum(dots.seen, 1)

        def product(first: NDArray, second: NDArray) -> float:
            return float(np.einsum("in,in,n->", first, second, weights))

        misfit = explain(self.residual)
        change = np.zeros_like(misfit)
        size = float(self.heights @ self.heights)
        enough = max(_LEFT**2 * product(misfit, misfit), _NEGLIGIBLE**2 * size)
        last: tuple[NDArray, ...] = ()
        for _ in range(_MOST_PASSES):
            if product(misfit, misfit) <= enough:
                break
            step, effect = misfit.copy(), explain(draw(misfit)) + RIDGE * misfit
            if last:
                old_step, old_effect = last
                share = product(effect, old_effect) / product(old_effect, old_effect)
                step -= share * old_step
                effect -= share * old_effect
            size = product(misfit, effect) / product(effect, effect)
            change += size * step
            misfit -= size * effect
            last = step, effect
        residual = draw(-change)
        residual += self.residual
        leans = np.zeros(len(dots), complex) if free is None else change[1] + 1j * change[2]
        return replace(self, heights=self.heights + change[0], residual=residual), leans

    def widening(self, groups: NDArray[np.intp], counted: NDArray[np.bool_], count: int) -> NDArray:
        """For each of `count` groups of dots, the relative change of their width that fits best."""
        dots, heights = self.dots, self.heights * counted
        # A dot grows by (u² + v²)·G. Its level and its height follow, so their parts are taken out.
        sums, own = (dots.moments(image, (0, 2)).astype(float) for image in (self.residual, None))
        squares, area = dots.moments(None, (0, 2, 4), 2).astype(float), np.maximum(dots.area, 1)
        dot, ring = own[:, 0, 0], own[:, 0, 1] + own[:, 1, 0]
        dot_dot = np.maximum(squares[:, 0, 0] - dot**2 / area, np.finfo(np.float32).eps)
        dot_ring = squares[:, 0, 1] + squares[:, 1, 0] - dot * ring / area
        ring_ring = squares[:, 0, 2] + squares[:, 2, 0] + 2 * squares[:, 1, 1] - ring**2 / area
        level = dots.sums(self.residual)[:, 0] / area
        pull = sums[:, 0, 1] + sums[:, 1, 0] - level * ring
        pull -= dot_ring / dot_dot * (sums[:, 0, 0] - level * dot)
        stiffness = heights**2 * (ring_ring - dot_ring**2 / dot_dot)
        total = np.bincount(groups, stiffness, count)
        return np.bincount(groups, heights * pull, count) / np.where(total > 0, total, np.inf)
