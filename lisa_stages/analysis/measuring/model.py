"""The measuring fit: particles, their width, the ground and the lines' offsets, all together."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.measuring.ceiling import make_up_shortfall
from lisa_stages.analysis.measuring.gaussians import Gaussians
from lisa_stages.analysis.measuring.ground import Lines, Smoothing

# What the image leaves open, as the heights of coincident dots, stays near where it started.
RIDGE = 0.02
# A linear solution ends when this share of its first misfit is left, or so little of the heights'
# size, or after so many passes over the image.
_LEFT, _NEGLIGIBLE, _MOST_PASSES = 0.15, 1e-4, 4


@dataclass(frozen=True)
class Model:
    """recorded = dots + ground + residual, on the used pixels."""

    recorded: Frame
    dots: Gaussians
    heights: NDArray[np.float64]
    ground: NDArray[np.float32]  # smooth, without the lines' offsets
    residual: NDArray[np.float32]
    lines: Lines | None
    smoothing: Smoothing

    @classmethod
    def start(cls, dots: Gaussians, guess: NDArray, cell: float) -> tuple[Model, float]:
        """The model with heights in proportion to a `guess`, and the factor that they took."""
        frame, smoothing = dots.frame, Smoothing(dots.frame, cell)
        ground = smoothing(frame.image)
        ground += smoothing((frame.image - ground) * frame.used)
        seen = dots.above_level((frame.image - ground) * frame.used)[:, 0] @ guess
        drawn = dots.draw(guess) * frame.used
        under_dots = smoothing(drawn)
        due = dots.above_level((drawn - under_dots) * frame.used)[:, 0] @ guess
        factor = float(abs(seen / due)) if seen and due else 1.0
        ground -= factor * under_dots
        del drawn, under_dots
        model = cls(frame, dots, factor * guess, ground, ground, None, smoothing)
        return model.with_dots(dots, model.heights), factor

    @property
    def levelled(self) -> Frame:
        """The particles alone, on a level of 0. The model stands in for pixels without a value."""
        image = (self.residual + self.dots.draw(self.heights)) * self.recorded.valid
        return replace(self.recorded, image=image)

    def with_dots(self, dots: Gaussians, heights: NDArray) -> Model:
        """With the ground and the offsets that these dots leave."""
        used = self.recorded.used
        left = self.recorded.image - self.ground
        left -= dots.draw(heights)
        left *= used
        make_up_shortfall(left, self.ground, self.recorded)
        # Offsets go first: at the frame's edge, the ground would follow them along a few lines.
        if lines := Lines.found_in(left, used):
            lines.remove(left)
        more = self.smoothing(left)
        left -= more
        left *= used
        more += self.ground
        return replace(self, dots=dots, heights=heights, ground=more, residual=left, lines=lines)

    def solved(self, free: NDArray[np.bool_] | None = None) -> tuple[Model, NDArray]:
        """With the best heights; and the best leans of the dots that are `free` to move.

        This is the conjugate residual method. It keeps the images that it draws on the way, which
        saves a third of the passes that a library's solver would take.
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
            if self.lines:
                self.lines.remove(drawn)
            return drawn

        # A dot that hardly shows has a large misfit for little cause, and must not lead the rest.
        weights = np.minimum(dots.seen, 1)

        def product(first: NDArray, second: NDArray) -> float:
            return float(np.einsum("in,in,n->", first, second, weights))

        residual = self.residual.copy()
        misfit = explain(residual)
        change = np.zeros_like(misfit)
        size = float(self.heights @ self.heights)
        enough = max(_LEFT**2 * product(misfit, misfit), _NEGLIGIBLE**2 * size)
        last: tuple[NDArray, ...] = ()
        for _ in range(_MOST_PASSES):
            if product(misfit, misfit) <= enough:
                break
            step, drawn = misfit.copy(), draw(misfit)
            effect = explain(drawn) + RIDGE * step
            if last:
                old_step, old_drawn, old_effect = last
                share = product(effect, old_effect) / product(old_effect, old_effect)
                step -= share * old_step
                old_drawn *= share
                drawn -= old_drawn
                del old_drawn, last
                effect -= share * old_effect
            size = product(misfit, effect) / product(effect, effect)
            change += size * step
            residual -= size * drawn
            misfit -= size * effect
            last = step, drawn, effect
        leans = np.zeros(len(dots), complex) if free is None else change[1] + 1j * change[2]
        return replace(self, heights=self.heights + change[0], residual=residual), leans

    def widening(self, groups: NDArray[np.intp], counted: NDArray[np.bool_], count: int) -> NDArray:
        """For each of `count` groups of dots, the relative change of their width that fits best."""
        dots, heights = self.dots, self.heights * counted
        # A dot grows by (u² + v²)·G. Its level and its height follow, so their parts are taken out.
        sums, products = dots.sums(self.residual, _radial), dots.sums(None, _radial_pairs)
        area, dot, ring = (
            products[:, 0, 0],
            products[:, 1, 1],
            products[:, 1, 2] + products[:, 2, 1],
        )
        area = np.maximum(area, 1)
        dot_dot = np.maximum(products[:, 3, 3] - dot**2 / area, np.finfo(np.float32).eps)
        dot_ring = products[:, 3, 4] + products[:, 4, 3] - dot * ring / area
        ring_ring = products[:, 3, 5] + products[:, 5, 3] + 2 * products[:, 4, 4] - ring**2 / area
        level = sums[:, 0, 0] / area
        pull = sums[:, 1, 2] + sums[:, 2, 1] - level * ring
        pull -= dot_ring / dot_dot * (sums[:, 1, 1] - level * dot)
        stiffness = heights**2 * (ring_ring - dot_ring**2 / dot_dot)
        total = np.bincount(groups, stiffness, count)
        return np.bincount(groups, heights * pull, count) / np.where(total > 0, total, np.inf)


def _radial(u: NDArray, dot: NDArray) -> list[NDArray]:
    return [np.ones_like(u), dot, u * u * dot]


def _radial_pairs(u: NDArray, dot: NDArray) -> list[NDArray]:
    level, dot, ring = _radial(u, dot)
    return [level, dot, ring, dot * dot, dot * ring, ring * ring]
