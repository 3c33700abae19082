"""A sample's studies as files: calibrated maps, tables, and figures for a paper."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from numpy.typing import NDArray

from lisa_stages.analysis.grains.tables import grain_table
from lisa_stages.analysis.record import Record
from lisa_stages.analysis.record.studies import figures_that_apply
from lisa_stages.analysis.straightening.resampling import resample
from lisa_stages.analysis.studies import Studies
from lisa_stages.common.calibration import Calibration
from lisa_stages.io.export import write_tiff
from lisa_stages.io.whole_files import replacing
from lisa_stages.report.paper import draw_study, save_figure
from lisa_stages.report.paper.grains import draw_distributions

_ENDINGS = {"degree": "_deg", "%": "_percent", "rad": "_rad"}


@dataclass(frozen=True)
class Choices:
    """What only the user can choose."""

    profile: dict[str, Any] = field(default_factory=dict)  # the method's arguments
    ideal: bool = False
    channel: xr.DataArray | None = None  # to straighten beside the input


def export_studies(
    studies: Studies, record: Record, analysis: xr.Dataset, folder: Path, choices: Choices
) -> list[Path]:
    """Write those that apply, and return their paths. An ordinary crystal is not fitted again."""
    files, applying = _Files(folder, studies), figures_that_apply(record)
    specimen = record["crystals"] and not record.get("diffraction")
    if choices.ideal or choices.channel is not None:
        places = studies.warp(None, choices.ideal, None)
        files.figure("undistort", "undistort", ideal=choices.ideal)
        files.straightened(places, choices.channel)
    elif specimen and studies.can_straighten(analysis):
        files.straightened(studies.warp(None, False, None, stored=analysis), None)
    if choices.profile:
        files.table("profile", studies.profile(**choices.profile))
        files.figure("profile", "profile", **choices.profile)
    for pair in range(len(studies.moires) if "moire" in applying else 0):
        name = "moire_" + "_".join(map(str, studies.moires[pair].crystals))
        if studies.can_map(pair):
            files.maps(name, studies.moire(pair, None).to_dataset(studies.survey.calibration))
            files.figure(name, "moire", pair=pair)
    if "waves" in applying:
        files.maps("wave", studies.waves(None, None))
        files.figure("waves", "waves")
    if "polar_domains" in applying:
        files.table("polar_sites", studies.polar_domains(None, None).sites)
        files.figure("polar_domains", "polar_domains")
    if "grains" in applying:
        files.table("grains", grain_table(record))
        files.figure("grains", "grains")
        if len(studies.atoms) > 1:
            files.table("misorientations", studies.misorientations())
    return files.written


def export_distributions(records: Iterable[Record], path: Path) -> None:
    """The sizes, plane spacings and misorientations of a dataset's grains."""
    with replacing(path) as unfinished:
        save_figure(draw_distributions(Figure(), records), unfinished, "pdf")


class _Files:
    def __init__(self, folder: Path, studies: Studies) -> None:
        self._folder, self._studies = folder, studies
        self._calibration = studies.survey.calibration or Calibration(1, 1, "px")
        self.written: list[Path] = []

    def straightened(self, places: NDArray, channel: xr.DataArray | None) -> None:
        y, x = (np.arange(length) for length in places.shape)
        images = {"undistorted": self._studies.recorded, "undistorted_channel": channel}
        for name, image in images.items():
            if image is not None:
                self._tiff(name, iter([np.asarray(resample(image, places))]), [name], x, y)

    def maps(self, prefix: str, maps: xr.Dataset) -> None:
        """On their own nodes, which the file places and calibrates."""
        x, y = maps["node_x"].values, maps["node_y"].values
        for name, variable in maps.data_vars.items():
            if "node_x" not in variable.dims:
                continue
            planes, unit = variable.values.reshape(-1, len(y), len(x)), variable.attrs.get("units")
            labels = (
                [f"wave {n}" for n in range(len(planes))] if "wave" in maps.dims else [str(name)]
            )
            if name == "stacking":
                kinds = maps["kind"].values
                planes = np.select([planes == each for each in kinds], range(len(kinds)), np.nan)
                labels = [", ".join(f"{n} {kind}" for n, kind in enumerate(kinds))]
            ending = "_px" if unit == "px" else _ENDINGS.get(str(unit), "")
            self._tiff(f"{prefix}_{name}{ending}", iter(planes), labels, x, y)

    def table(self, name: str, table: pd.DataFrame) -> None:
        with replacing(self._path(f"{name}.csv")) as unfinished:
            table.to_csv(unfinished, index=False, float_format="%.7g", compression=None)

    def figure(self, name: str, study: str, **options: Any) -> None:
        with replacing(self._path(f"{name}.pdf")) as unfinished:
            save_figure(draw_study(Figure(), self._studies, study, **options), unfinished, "pdf")

    def _tiff(
        self, name: str, planes: Iterator[NDArray], labels: Sequence[str], x: NDArray, y: NDArray
    ) -> None:
        write_tiff(self._path(f"{name}.tif"), planes, labels, x, y, self._calibration)

    def _path(self, name: str) -> Path:
        self.written.append(self._folder / name)
        return self.written[-1]
