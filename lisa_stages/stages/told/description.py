"""What the settings tell of each crystal, in this image's pixels."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.common.calibration import Calibration, stored_calibration
from lisa_stages.geometry import Lattice
from lisa_stages.settings.lattices import parse_lattices
from lisa_stages.settings.sites import parse_sites
from lisa_stages.settings.template import Template
from lisa_stages.stages.model.pattern import Pattern, Sites
from lisa_stages.stages.signal.vectors import cross

if TYPE_CHECKING:
    from lisa_stages.settings import Settings

# Turns and magnifications are tried in steps of this share, which is half a rough basis's error.
STEP = 0.01
# A follower's cell is up to this many times larger or smaller than its pixel size suggests.
ZOOM = 3.0
TURNS = np.exp(1j * np.arange(-np.pi / 2, np.pi / 2, STEP))


@dataclass(frozen=True, eq=False)
class Told:
    shapes: NDArray[np.complex128]  # (shape, 2): the bases that it may have, in the unit of `pixel`
    changes: NDArray[np.complexfloating]  # the turns and magnifications that it may be seen at
    pixel: Calibration
    sites: int | Sites | None  # a width of 0 is one that was not told

    @property
    def area(self) -> float:
        return float(abs(cross(*self.bases(1)[0])))

    def bases(self, changes: NDArray | complex) -> NDArray[np.complex128]:
        """In pixels, by (change, shape, 2)."""
        seen = np.multiply.outer(changes, self.shapes)
        return seen.real / self.pixel.x + 1j * seen.imag / self.pixel.y


@dataclass(frozen=True, eq=False)
class Fitted:
    pattern: Pattern
    basis: NDArray[np.complex128]  # the told one, at about the turn and size that it is seen at
    borne_out: bool
    times_too_large: int = 1  # if the image shows only a fraction of the cell


def told_crystals(settings: Settings, calibration: Calibration | None) -> list[Told]:
    if isinstance(settings.like, dict):
        followed = _followed(settings.like, calibration)
        own = told_sites(settings, len(followed))
        return [replace(it, sites=n or it.sites) for it, n in zip(followed, own, strict=True)]
    rough = parse_lattices(settings.lattices) if settings.lattices else []
    return [
        Told(
            np.array(it.bases), np.ones(1) + 0j if it.directed else TURNS, it.pixel(calibration), n
        )
        for it, n in zip(rough, told_sites(settings, len(rough)), strict=True)
    ]


def told_sites(settings: Settings, crystals: int) -> list[int | Sites | None]:
    # Of two ways to lay places on the cell that are otherwise alike, the first is the brighter.
    told = [
        Sites(np.array(each), np.linspace(1, 0.9, len(each)), 0)
        if isinstance(each, tuple)
        else each
        for each in parse_sites(settings.sites or "auto")
    ]
    return told * crystals if len(told) == 1 else told


def _followed(template: Template, calibration: Calibration | None) -> list[Told]:
    there = Calibration(**template["calibration"]) if template["calibration"] else None
    if not (calibration and there and calibration.unit == there.unit):
        calibration = there = Calibration(1, 1, "px")
    changes = np.outer(np.exp(np.arange(-np.log(ZOOM), np.log(ZOOM), STEP)), TURNS).ravel()
    crystals = []
    for number in sorted({layer["crystal"] for layer in template["layers"]}):
        layers = [layer for layer in template["layers"] if layer["crystal"] == number]
        basis = np.array([complex(*layers[0][name]) for name in ("b1", "b2")])
        places, heights = (
            np.array([layer[name] or 0 for layer in layers], float)
            for name in ("site", "relative_brightness")
        )
        # In cells, so that it holds at any magnification.
        width = layers[0]["width_px"] / np.sqrt(abs((basis[0].conj() * basis[1]).imag))
        sites = Sites(places, heights, float(width))
        crystals.append(Told(there.physical(basis)[None], changes, calibration, sites))
    return crystals


def widened(
    scales: tuple[float, float, float], cleaned: xr.Dataset, settings: Settings
) -> tuple[float, float, float]:
    """The longest and strongest period and the band, such that no told lattice is filtered out."""
    longest, strongest, band = scales
    for each in told_crystals(settings, stored_calibration(cleaned)):
        waves = Lattice(*each.bases(1)[0]).reciprocal()
        longest, band = max(longest, 0.5 / abs(waves.b1)), max(band, 3 * abs(waves.b2))
    return longest, strongest, band
