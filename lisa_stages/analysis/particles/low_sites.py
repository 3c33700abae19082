"""Two reasons besides a vacancy why a site can read low: its particle is shaken, or hidden."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.measuring.gaussians import Gaussians
from lisa_stages.analysis.scatter import robust_scatter

# So many filled sites show how much a layer is shaken and how noisy it is.
_SAMPLED_SITES = 200
# A shaken particle is looked for within so many standard deviations of the jitter.
_JITTER_REACH = 3.5
_TRIAL_SHIFTS = np.outer([0.5, 1], np.exp(2j * np.pi * np.arange(8) / 8)).ravel()
# It must have this share of the height that is due, and stand so far above the noise, which a
# search would otherwise find everywhere.
_FOUND_HEIGHT, _FOUND_NOISES = 0.75, 4
# A vacancy is as smooth as its surroundings. Dirt or an edge makes a patch so many times rougher
# than usual, and rougher than a whole stray particle would: this share of its height.
ROUGHER, _STRAY_ROUGHNESS = 1.6, 0.3
# The frame's edge cuts a dot and doubles its noise, so it is judged only this far above the noise.
_CUT_NOISES = 7


@dataclass(frozen=True)
class Surroundings:
    """What is usual around one layer's filled sites, in the residual of the fitted dots."""

    frame: Frame
    residual: NDArray[np.float32]
    width: float
    jitter: float  # the standard deviation of a particle's x and y about its site
    noise: float  # that of a height
    roughness: float

    @classmethod
    def at(
        cls,
        frame: Frame,
        residual: NDArray[np.float32],
        width: float,
        cell: float,
        filled: NDArray,
        heights: NDArray,
    ) -> Surroundings:
        sampled = slice(None, None, len(filled) // _SAMPLED_SITES + 1)
        points = filled[sampled]
        dots = Gaussians(frame, points, width)
        shifts = dots.in_pixels(dots.explain(residual)[1]) / heights[sampled]
        between = Gaussians(frame, points + cell / 2 * np.exp(1j * np.arange(len(points))), width)
        # The median, scaled to the standard deviation of a Rayleigh distribution.
        jitter = np.median(abs(shifts)) / np.sqrt(2 * np.log(2))
        noise = robust_scatter(between.weigh(residual))
        roughness = np.median(dots.roughness(residual))
        return cls(frame, residual, width, float(jitter), float(noise), float(roughness))

    def shaken(
        self, points: NDArray, heights: NDArray, due: NDArray, farthest: float
    ) -> tuple[NDArray[np.bool_], NDArray]:
        """Which of the low sites have a particle a little way off, and where."""
        reach = min(_JITTER_REACH * self.jitter, farthest)
        if reach < self.width / 2:  # so small a shift costs a dot under a tenth of its height
            return np.zeros(len(points), bool), points
        frame, width = self.frame, self.width
        unexplained = Gaussians(frame, points, width).draw(heights, onto=self.residual.copy())
        unexplained *= frame.used
        places = points + reach * _TRIAL_SHIFTS[:, None]
        trials = Gaussians(frame, places.ravel(), width).weigh(unexplained).reshape(places.shape)
        trials[~frame.shows(places)] = 0
        best = trials.argmax(axis=0), np.arange(len(points))
        enough = np.maximum(_FOUND_HEIGHT * due, _FOUND_NOISES * self.noise)
        return trials[best] > enough, places[best]

    def obscured(self, points: NDArray, due: NDArray, clearance: NDArray) -> NDArray[np.bool_]:
        """Which of the low sites are hidden by dirt, the frame's edge, or a close neighbour."""
        roughness = Gaussians(self.frame, points, self.width).roughness(self.residual)
        dirty = roughness > np.maximum(ROUGHER * self.roughness, _STRAY_ROUGHNESS * due)
        # A method that redraws the image from its maxima has none on the outermost pixels.
        margin = np.where(_CUT_NOISES * self.noise > due, max(self.width, 1), 1)
        # A shaken particle can land on another layer's site, and be taken for that one's.
        crowded = clearance * self.width < _JITTER_REACH * self.jitter
        return dirty | crowded | ~self.frame.surrounds(points, margin)
