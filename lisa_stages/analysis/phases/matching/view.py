"""What an image shows of one crystal, in the terms in which it is matched."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.phases.matching.signature import Signature, widest_reflections
from lisa_stages.analysis.phases.structures.phase import blurred

# A reflection is notable from this share of the strongest one's power.
_NOTABLE = 0.01
# Dots are fitted with widths around the search's own, in these ratios.
_WIDTHS = np.geomspace(0.6, 1.5, 13)


@dataclass(frozen=True, eq=False)
class View:
    """Lengths are in nm if `tolerance` is given, and otherwise in any one unit."""

    basis: NDArray[np.complex128]  # of the real lattice, also for a diffraction pattern
    tolerance: float | None  # the share by which the calibration may be off
    error: float  # the basis's relative standard error
    signature: Signature | None  # None if the contrast is not to be used
    sites: NDArray[np.float64]  # the layers' places in the cell
    width: float  # their columns' standard deviation

    @cached_property
    def reciprocal(self) -> NDArray[np.complex128]:
        """The wave vectors of the reflections (1, 0) and (0, 1)."""
        return dual(self.basis)

    @cached_property
    def indices(self) -> NDArray[np.intp]:
        """The widest reflections, one of each pair."""
        if self.signature is None:
            return widest_reflections(*self.basis)
        return np.array([row[:2] for row in self.signature["reflections"]])

    @cached_property
    def frequencies(self) -> NDArray[np.float64]:
        return np.abs(self.indices @ self.reciprocal)

    @cached_property
    def coefficients(self) -> NDArray[np.complex128]:
        """Those of `indices`, with a total power of 1. Without a signature, they just fall off."""
        if self.signature is None:
            found = blurred(self.frequencies, 0.2 / self.frequencies[0]).astype(complex)
        else:
            found = np.array([complex(*row[2:]) for row in self.signature["reflections"]])
        return found / np.linalg.norm(found)

    @property
    def noise(self) -> float:
        """The share of that power which is noise."""
        return self.signature["noise"] if self.signature else 0.0

    @cached_property
    def notable(self) -> NDArray[np.intp]:
        """The numbers of the reflections that show, strongest first."""
        power = abs(self.coefficients) ** 2
        return np.argsort(-power, kind="stable")[: np.count_nonzero(power > _NOTABLE * power.max())]

    @cached_property
    def anchors(self) -> NDArray[np.intp]:
        """The numbers of the strongest reflection, and of the strongest in another direction."""
        order = np.argsort(-abs(self.coefficients), kind="stable")
        h, k = self.indices[order[0]]
        return order[[0, (self.indices[order] @ [k, -h] != 0).argmax()]]

    @cached_property
    def as_dots(self) -> tuple[float, float]:
        """The share of the power that round dots on the sites leave, and their best width."""
        waves = np.exp(-2j * np.pi * self.indices @ self.sites.T)
        wanted = np.concatenate([self.coefficients.real, self.coefficients.imag])
        fits = []
        for width in self.width * _WIDTHS:
            dots = waves * blurred(self.frequencies, width)[:, None]
            design = np.concatenate([dots.real, dots.imag])
            heights = np.linalg.lstsq(design, wanted)[0].clip(0)
            fits.append((max(((design @ heights - wanted) ** 2).sum() - self.noise, 0), width))
        return min(fits)


def dual(basis: NDArray) -> NDArray[np.complex128]:
    """The reciprocal basis of a real one, or the other way round, along the last axis."""
    first, second = basis[..., 0], basis[..., 1]
    return 1j * np.stack([-second, first], axis=-1) / (np.conj(first) * second).imag[..., None]
