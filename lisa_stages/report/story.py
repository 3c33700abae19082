"""What each stage saw and decided, for `lisa inspect` and the report's audit alike."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from lisa_stages.analysis.wording import counted, figure
from lisa_stages.crystal import as_points, from_dataset
from lisa_stages.geometry import Lattice

Round = Mapping[str, xr.Dataset]  # each stage's output, by the stage's name


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    omitted: int = 0  # further rows


@dataclass(frozen=True)
class Passage:
    """One stage's part of the story."""

    stage: str
    sentences: list[str]
    table: Table | None = None


def tell(stage: str, dataset: xr.Dataset, most_rows: int) -> Passage:
    sentences, columns, rows = _TELLERS[stage](dataset)
    table = Table(columns, rows[:most_rows], max(len(rows) - most_rows, 0)) if rows else None
    return Passage(stage, sentences, table)


_Told = tuple[list[str], list[str], list[list[str]]]


def _preprocess(dataset: xr.Dataset) -> _Told:
    attrs = dataset.attrs
    sentences = [f"The image is {attrs['input_width']} × {attrs['input_height']} px."]
    if "valid" in dataset:
        x, y = dataset["x"].values, dataset["y"].values
        if x[1] - x[0] != 1:
            sentences.append(f"It was binned by {x[1] - x[0]:g}, to {len(x)} × {len(y)}.")
        if (used := float(dataset["valid"].mean())) < 1:
            sentences.append(f"{used:.1%} of it was used.")
    if "particle" in dataset.sizes:
        sentences.append(f"It shows {counted(dataset.sizes['particle'], 'particle')}.")
    return sentences + json.loads(attrs["notes"]), [], []


def _spectrum(dataset: xr.Dataset) -> _Told:
    if "frequency" not in dataset.variables:
        return ["The spectrum was not kept."], [], []
    low, high = dataset["frequency"].values[[0, -1]]
    sentence = (
        f"The power was measured in {dataset.sizes['angle']} directions at "
        f"{dataset.sizes['frequency']} frequencies, from {low:.2g} to {high:.2g} cycles/px."
    )
    return [sentence], [], []


def _peaks(dataset: xr.Dataset) -> _Told:
    waves = as_points(dataset["wave_vector"])
    power, significance = dataset["power"].values, dataset["significance"].values
    rows = [
        [
            str(number),
            f"{1 / abs(wave):.2f}",
            f"{np.angle(wave, deg=True) % 180:.1f}",
            f"{power[number] / power.max():.3f}",
            _number(significance[number], 3),
        ]
        for number, wave in enumerate(waves)
    ]
    sentence = (
        f"It took {counted(len(waves), 'peak')}, the strongest first."
        if rows
        else "No peak stood out."
    )
    columns = ["Peak", "Period (px)", "Direction (°)", "Relative power", "Significance"]
    return [sentence], columns, rows


def _candidates(dataset: xr.Dataset) -> _Told:
    b1, b2 = as_points(dataset["b1"]), as_points(dataset["b2"])
    scores = [dataset[name].values for name in ("under_fit", "over_fit", "energy")]
    rows = [
        [
            str(rank + 1),
            "{}, {}".format(*pair),
            *_cell(b1[rank], b2[rank]),
            *(_number(score[rank], 4) for score in scores),
        ]
        for rank, pair in enumerate(dataset["peak_pair"].values.astype(int))
    ]
    sentence = f"Pairs of peaks gave {counted(len(rows), 'candidate')}; the lowest energy is best."
    columns = ["Rank", "Peaks", *_CELL_COLUMNS, "Under-fit", "Over-fit", "Energy"]
    return [sentence if rows else "No pair of peaks gave a lattice."], columns, rows


def _correction(dataset: xr.Dataset) -> _Told:
    rows = [
        [
            str(number),
            *_cell(crystal.lattice.b1, crystal.lattice.b2),
            str(len(crystal.layers)),
            f"{crystal.fields.region.mean():.0%}",
        ]
        for number, crystal in enumerate(from_dataset(dataset))
    ]
    changes = json.loads(dataset.attrs["changes"]) or ["Nothing was changed."]
    return (
        [_sentence(each) for each in changes],
        ["Crystal", *_CELL_COLUMNS, "Layers", "Region"],
        rows,
    )


def _subtraction(dataset: xr.Dataset) -> _Told:
    verdict = "Stopped" if dataset.attrs["finished"] else "Went on"
    return [f"{verdict}. {_sentence(dataset.attrs['reason'])}"], [], []


_TELLERS = {
    "preprocess": _preprocess,
    "spectrum": _spectrum,
    "peaks": _peaks,
    "candidates": _candidates,
    "correction": _correction,
    "subtraction": _subtraction,
}
_CELL_COLUMNS = ("a × b (px)", "Angle (°)", "a towards (°)")


def _cell(b1: complex, b2: complex) -> list[str]:
    lattice = Lattice(b1, b2)
    return [
        f"{abs(lattice.b1):.2f} × {abs(lattice.b2):.2f}",
        f"{np.angle(lattice.b2 / lattice.b1, deg=True):.1f}",
        f"{np.angle(lattice.b1, deg=True) % 180:.1f}",
    ]


def _number(value: float, digits: int) -> str:
    if not np.isfinite(value):
        return "–"
    return figure(value, digits) if value == 0 or 1e-3 <= abs(value) < 1e7 else f"{value:.2e}"


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:].rstrip(".") + "."
