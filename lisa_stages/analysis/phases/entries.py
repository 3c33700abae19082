"""A matched crystal's fields of the record."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.lattices.linear_map import LinearMap
from lisa_stages.analysis.phases.columns import column_elements
from lisa_stages.analysis.phases.indexing import Indexing
from lisa_stages.analysis.phases.matching.ranking import Match
from lisa_stages.analysis.phases.matching.view import View, dual
from lisa_stages.analysis.phases.matching.zones import flat_basis
from lisa_stages.analysis.phases.scan import basis_of, errors, scan_error
from lisa_stages.analysis.phases.wording import LOOK_ALIKE
from lisa_stages.analysis.record import Record

# The record indexes so many of a crystal's reflections, the strongest.
_MOST_REFLECTIONS = 12


@dataclass(frozen=True)
class Named:
    """A crystal that at least one phase fits."""

    record: Record
    number: int
    view: View
    matches: list[Match]  # best first; one phase and axis may be laid on in several ways

    @cached_property
    def indexing(self) -> Indexing:
        return Indexing.of(self.matches[0].zone)

    @cached_property
    def elements(self) -> list[list[str] | None]:
        return column_elements(self.view, self.matches[0])

    def columns_could_swap(self) -> bool:
        """Whether the best phase and axis fit about as well with other elements in the layers."""
        best = self.matches[0]
        return any(
            column_elements(self.view, match) != self.elements
            for match in self.matches[1:]
            if match.motif and best.motif and match.zone.phase is best.zone.phase
            if self._likelihood(match) >= LOOK_ALIKE
            if Indexing.of(match.zone).axis == self.indexing.axis
        )

    def crystal_fields(self) -> dict[str, Any]:
        listed: dict[tuple, dict[str, Any]] = {}
        for entry in map(self._entry, self.matches):
            first = listed.setdefault((entry["name"], entry["block"], *entry["zone_axis"]), entry)
            # It is called a monolayer only where the image tells that from the bulk.
            if not entry["monolayer"] and entry["likelihood"] >= LOOK_ALIKE * first["likelihood"]:
                first["monolayer"] = False
        real = not self.record["diffraction"]
        return {
            "phases": list(listed.values()),
            "b1_uvw": self.indexing.direction([1, 0]) if real else None,
            "b2_uvw": self.indexing.direction([0, 1]) if real else None,
            "reflections": self._reflections(),
            "bulk_strain": self._strain() if self.view.tolerance else None,
        }

    @property
    def _crystal(self) -> Record:
        return self.record["crystals"][self.number]

    def _likelihood(self, match: Match) -> float:
        return float(np.exp(self.matches[0].cost - match.cost))

    def _entry(self, match: Match) -> dict[str, Any]:
        zone, bulk = match.zone, flat_basis(match.zone.vectors)
        diffraction = self.record["diffraction"]
        onto = LinearMap.between(*basis_of(self._crystal), *(dual(bulk) if diffraction else bulk))
        size = np.sqrt(onto.determinant)
        return {
            **identify(match),
            "pixel_size_nm": None if diffraction else size,
            **({"pixel_size_per_nm": size} if diffraction else {}),
            "likelihood": self._likelihood(match),
            "judged_by": "motif" if match.motif else "lengths",
            "misfit": match.motif and match.motif.misfit,
            "size_percent": 100 * (1 / zone.scale - 1) if self.view.tolerance else None,
            "distortion_percent": 200 * zone.distortion,
        }

    def _reflections(self) -> list[dict[str, Any]]:
        view = self.view
        shown = list(dict.fromkeys([*view.anchors, *view.notable]))[:_MOST_REFLECTIONS]
        basis = basis_of(self._crystal)
        in_pixels = basis if self.record["diffraction"] else dual(basis)
        return [
            {
                "hkl": self.indexing.plane(each),
                "position": each @ in_pixels,
                "spacing_nm": 1 / abs(each @ view.reciprocal) if view.tolerance else None,
                "bulk_spacing_nm": self.indexing.spacing(each),
            }
            for each in map(self.indexing.positive, view.indices[sorted(shown)])
        ]

    def _strain(self) -> dict[str, float]:
        """Of the mean lattice, along the image's axes."""
        bulk, basis = flat_basis(self.indexing.zone.vectors), basis_of(self._crystal)
        real = dual if self.record["diffraction"] else np.asarray
        physical = LinearMap.between(*real(basis), *self.view.basis)

        def strain(basis: NDArray) -> NDArray:
            return 100 * np.array(LinearMap.between(*bulk, *physical(real(basis))).strain)

        spread = errors(strain, self._crystal).max()
        if scan := self.record["scan"]:
            spread = np.hypot(spread, 100 * scan_error(scan))
        names = ("xx_percent", "yy_percent", "xy_percent", "se_percent")
        return dict(zip(names, (*strain(basis), spread), strict=True))


def identify(match: Match) -> dict[str, Any]:
    phase = match.zone.phase
    return {
        "name": phase.name,
        "zone_axis": Indexing.of(match.zone).axis,
        "block": phase.block,
        "monolayer": phase.monolayer,
    }
