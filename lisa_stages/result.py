"""What `separate` returns, and what the pipeline makes its records and maps from."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr

from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.lattices.cells import describe_cell, site_positions
from lisa_stages.analysis.lattices.layout import lay_out
from lisa_stages.analysis.lattices.relations import describe_relations
from lisa_stages.analysis.maps.pixels import map_pixels
from lisa_stages.analysis.maps.strain import Box, against_reference, map_strain, parse_box
from lisa_stages.analysis.particles.census import Status, Tally, take_census
from lisa_stages.analysis.particles.positions import Fit, find_unassigned, fit_particles
from lisa_stages.analysis.particles.table import particle_columns, particle_table
from lisa_stages.analysis.record import NO_LATTICE, OK, Record, blank_record, plain
from lisa_stages.analysis.record.cautions import cautions
from lisa_stages.analysis.record.summary import describe, summary
from lisa_stages.calibration import calibration_text, stored_calibration
from lisa_stages.crystal import as_points, from_dataset
from lisa_stages.geometry import Lattice
from lisa_stages.published.energy import variational_energy

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class FoundLayer:
    """The particles at origin + k1·b1 + k2·b2, in pixels, and the evidence for them."""

    layer: int
    crystal: int
    b1: complex
    b2: complex
    origin: complex
    site: tuple[float, float]  # shares of b1 and b2 from the crystal's brightest layer
    relative_brightness: float  # against that layer
    width_px: float  # a particle's standard deviation
    significance: float  # in standard deviations of the noise
    explained: float  # share of the image's variance
    occupancy: float  # filled share, estimated from the sites' heights; NaN if they cannot tell
    sites: int  # those well inside the region, of which the next four are parts
    vacancies: int
    dim: int
    overlapped: int
    unclear: int

    @property
    def lattice(self) -> Lattice:
        return Lattice(self.b1, self.b2)


class Result:
    """The answers for one image. Each is worked out when it is first asked for."""

    def __init__(self, preprocessed: xr.Dataset, final: xr.Dataset, sample: str = "image") -> None:
        self.sample = sample
        self._preprocessed, self._final = preprocessed, final
        self._frame = Frame.of(preprocessed)
        self._calibration = stored_calibration(preprocessed)
        self._crystals = from_dataset(final)
        self._layout = lay_out(self._crystals, self._frame.x, self._frame.y)

    @cached_property
    def layers(self) -> list[FoundLayer]:
        """Every layer, crystal by crystal, and within a crystal the brightest first."""
        found: list[FoundLayer] = []
        for number, crystal in enumerate(self._crystals):
            for layer, (u, v) in zip(crystal.layers, site_positions(crystal).tolist(), strict=True):
                tally = self._census[len(found)]
                found.append(
                    FoundLayer(
                        layer=len(found),
                        crystal=number,
                        b1=crystal.lattice.b1,
                        b2=crystal.lattice.b2,
                        origin=layer.origin,
                        site=(u, v),
                        relative_brightness=layer.brightness / (crystal.layers[0].brightness or 1),
                        width_px=layer.width,
                        significance=layer.significance,
                        explained=layer.explained,
                        occupancy=tally.occupancy,
                        sites=int(np.count_nonzero(tally.sites.interior)),
                        vacancies=tally.count(Status.VACANT),
                        dim=tally.count(Status.DIM),
                        overlapped=tally.count(Status.OVERLAPPED),
                        unclear=tally.count(Status.UNCLEAR),
                    )
                )
        return found

    def to_dict(self) -> Record:
        """The record, in strict JSON's types: a line of the pipeline's `results.jsonl`."""
        return plain(self._record) | {"sample": self.sample}

    @property
    def particles(self) -> pd.DataFrame:
        """A row for each site of each layer, vacant ones too, and for each unassigned particle."""
        return particle_table(self._particle_columns)

    def strain(self, reference: Box | None = None, window: float | None = None) -> xr.Dataset:
        """Each crystal's displacement, strain and rotation maps.

        Args:
            reference: (left, top, width, height) in pixels, of a part that counts as unstrained.
                Without it, strain is measured from each crystal's mean lattice.
            window: the smoothing's standard deviation, in cells. Without it, the data choose.
        """
        maps = self._strain if window is None else self._map_strain(window)
        return maps.copy() if reference is None else against_reference(maps, parse_box(reference))

    def to_dataset(self) -> xr.Dataset:
        """The maps and the particles, as the pipeline's `analysis` store holds them."""
        columns = {
            f"particle_{name}": ("particle", values, self._particle_attrs(name))
            for name, values in self._particle_columns.items()
        }
        residual = self._final["residual"].values
        pixels = map_pixels(self._frame, residual, self._fit, self._crystals, self._layout)
        return xr.Dataset(
            {**pixels.variables, **self._strain.variables, **columns},
            attrs={
                "round": self._final.attrs["round"],
                "calibration": calibration_text(self._calibration),
            },
        )

    def plot(self) -> Figure:
        """Draw the layers over the image, with the separated layers and the residual."""
        from lisa_stages.report.overview import plot_overview

        return plot_overview(self.to_dict(), self.to_dataset())

    def __repr__(self) -> str:
        return describe(self.to_dict())

    @cached_property
    def _census(self) -> list[Tally]:
        return take_census(self._frame, self._crystals, self._layout)

    @cached_property
    def _fit(self) -> Fit:
        return fit_particles(self._frame, self._census, self._crystals, self._layout)

    @cached_property
    def _particle_columns(self) -> dict[str, np.ndarray]:
        detected = as_points(self._preprocessed["particle_position"]).astype(complex)
        brightness = self._preprocessed["particle_brightness"].values.astype(float)
        unassigned = find_unassigned(self._frame, self._fit, detected, brightness)
        return particle_columns(self._fit.layers, unassigned, self._crystals, self._calibration)

    def _particle_attrs(self, column: str) -> dict[str, str]:
        if column == "status":
            return {"units": "1", "flag_meanings": " ".join(each.name.lower() for each in Status)}
        if column.endswith("_px"):
            return {"units": "px"}
        is_length = column.startswith(("x_", "y_", "displacement_"))
        return {"units": self._calibration.unit if is_length and self._calibration else "1"}

    @cached_property
    def _strain(self) -> xr.Dataset:
        return self._map_strain(None)

    def _map_strain(self, window: float | None) -> xr.Dataset:
        return map_strain(self._frame, self._crystals, self._fit.layers, self._calibration, window)

    @cached_property
    def _record(self) -> Record:
        source, final, calibration = self._preprocessed.attrs, self._final.attrs, self._calibration
        record = blank_record(self.sample) | plain(
            {
                "status": OK if self._crystals else NO_LATTICE,
                "layers": [vars(layer) for layer in self.layers],
                "crystals": [self._describe_crystal(n) for n in range(len(self._crystals))],
                "relations": describe_relations(self._crystals, self._layout.contacts, calibration),
                "width_px": source["input_width"],
                "height_px": source["input_height"],
                "calibration": calibration and asdict(calibration),
                "rounds": final["round"],
                "capped": bool(final["capped"]),
                "stop_reason": final["reason"],
                **variational_energy(self._preprocessed, self._crystals)._asdict(),
                "notes": json.loads(source["notes"]),
            }
        )
        return record | {"summary": summary(record), "cautions": cautions(record)}

    def _describe_crystal(self, number: int) -> Record:
        layers = [layer for layer in self.layers if layer.crystal == number]
        return {
            "crystal": number,
            "layers": [layer.layer for layer in layers],
            **describe_cell(self._crystals[number], self._calibration),
            "sites": [
                {"position": layer.site, "relative_brightness": layer.relative_brightness}
                for layer in layers
            ],
            "frame_share": self._layout.shares[number],
            "sheet": self._layout.sheets[number],
        }
