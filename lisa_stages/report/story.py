"""What each stage saw and decided, for `lisa inspect` and the report's audit alike."""

from __future__ import annotations

import cmath
import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from lisa_stages.analysis.record.wording import counted, figure
from lisa_stages.common.crystal import as_points, from_dataset
from lisa_stages.geometry import Lattice

Round = Mapping[str, xr.Dataset]  # each stage's output, by the stage's name

# Two candidates are one lattice if their vectors agree to this share of a cell.
_SAME_LATTICE = 0.01
_NONE_TRIED = "No candidate stood out from the noise enough to be fitted."
_NEAR_TIES = "Near ties go to the finer cell, so the first in rank is not always tried first."


@dataclass(frozen=True)
class Table:
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    omitted: int = 0  # further rows
    folded: Sequence[Sequence[str]] = ()  # those further rows, where a page can open them
    links: Mapping[str, str] = field(default_factory=dict)  # addresses, by the last column's text


@dataclass(frozen=True)
class Passage:
    """One stage's part of the story."""

    stage: str
    sentences: list[str]
    table: Table | None = None


def tell(stage: str, outputs: Round, most_rows: int) -> Passage:
    """A stage's passage. That of the candidates also reads the correction, if it is there."""
    if stage == "candidates":
        return _candidates(outputs[stage], _tried(outputs), most_rows)
    sentences, columns, rows = _TELLERS[stage](outputs[stage])
    rest = rows[most_rows:]
    table = Table(columns, rows[:most_rows], len(rest), rest) if rows else None
    return Passage(stage, sentences, table)


def distinct_candidates(candidates: xr.Dataset) -> list[int]:
    """The best candidate of each lattice: many pairs of peaks span the same one."""
    b1, b2 = as_points(candidates["b1"]), as_points(candidates["b2"])
    areas = (b1.conj() * b2).imag
    # Every basis vector's indices on every basis: whole numbers where the lattices agree.
    indices = np.array([np.outer(b, v.conj()).imag for b in (b1, b2) for v in (b1, b2)])
    indices /= areas[:, None]
    agree = (abs(indices - np.rint(indices)) < _SAME_LATTICE).all(axis=0)
    repeats = np.tril(agree & agree.T, -1).any(axis=1)
    return np.flatnonzero(~repeats).tolist()


_Told = tuple[list[str], list[str], list[list[str]]]


def _preprocess(dataset: xr.Dataset) -> _Told:
    attrs = dataset.attrs
    sentences = [f"The image is {attrs['input_width']} × {attrs['input_height']} px."]
    if "valid" in dataset:
        x, y = dataset["x"].values, dataset["y"].values
        width, height = (round(len(axis) * (axis[1] - axis[0])) for axis in (x, y))
        if (width, height) != (attrs["input_width"], attrs["input_height"]):
            sentences.append(f"It was cropped to {width} × {height}.")
        if (x[1] - x[0], y[1] - y[0]) != (1, 1):
            sentences.append(f"It was binned to {len(x)} × {len(y)}.")
        if (used := float(dataset["valid"].mean())) < 1:
            sentences.append(f"{used:.1%} of it was used.")
    if attrs.get("logarithmic"):
        sentences.append("Its logarithm was taken, to see past the direct beam.")
    if width := attrs.get("background_sigma_px"):
        sentences.append(f"Its background and contrast were levelled over σ = {width:.0f} px.")
    if attrs.get("polarity") == "dark":
        sentences.append("It was inverted, since its particles are dark.")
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
    waves, power = as_points(dataset["wave_vector"]), dataset["power"].values
    directions, significance = np.angle(waves, deg=True) % 180, dataset["significance"].values
    cells = np.column_stack(
        [1 / abs(waves), directions, power / power.max(initial=0), significance]
    )
    rows = [
        [str(number), f"{period:.2f}", f"{direction:.1f}", f"{share:.3f}", _number(height, 3)]
        for number, (period, direction, share, height) in enumerate(cells.tolist())
    ]
    sentence = (
        f"It took {counted(len(waves), 'peak')}, the strongest first. Noise gives weak ones too."
        if rows
        else "No peak stood out."
    )
    columns = ["Peak", "Period (px)", "Direction (°)", "Relative power", "Significance"]
    return [sentence], columns, rows


def _tried(outputs: Round) -> set[int]:
    changes = json.loads(outputs["correction"].attrs["changes"]) if "correction" in outputs else []
    return {int(named[1]) for each in changes if (named := re.match(r"Candidate (\d+),", each))}


def _candidates(dataset: xr.Dataset, tried: set[int], most_rows: int) -> Passage:
    # Plain numbers format several times faster than NumPy's, and there are hundreds of rows.
    b1, b2 = as_points(dataset["b1"]).tolist(), as_points(dataset["b2"]).tolist()
    scores = [dataset[name].values.tolist() for name in ("under_fit", "over_fit", "energy")]
    pairs, distinct = dataset["peak_pair"].values.astype(int).tolist(), distinct_candidates(dataset)
    if not distinct:
        return Passage("candidates", ["No pair of peaks gave a lattice."])
    listed = tried.union(distinct[:most_rows])

    def row(rank: int) -> list[str]:
        return [
            str(rank),
            "{}, {}".format(*pairs[rank]) if min(pairs[rank]) >= 0 else "local",
            *_cell(b1[rank], b2[rank]),
            *(_number(score[rank], 4) for score in scores),
        ]

    sentence = (
        f"Pairs of peaks gave {counted(len(pairs), 'candidate')} on "
        f"{counted(len(distinct), 'lattice')}. Each lattice's best is listed, the lowest energy "
        f"first{', and so is every candidate that was tried' if tried else ''}."
    )
    if min(map(min, pairs)) < 0:
        sentence += " Local ones come from the spectrum of one part of the frame."
    columns = ["No.", "Peaks", *_CELL_COLUMNS, "Under-fit", "Over-fit", "Energy"]
    rest = [row(rank) for rank in distinct if rank not in listed]
    table = Table(columns, [row(rank) for rank in sorted(listed)], len(rest), rest)
    return Passage("candidates", [sentence, _NEAR_TIES] if tried else [sentence], table)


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
    nothing = _NONE_TRIED if "accepted" in dataset.attrs else "Nothing was changed."
    changes = json.loads(dataset.attrs["changes"]) or [nothing]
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
    "correction": _correction,
    "subtraction": _subtraction,
}
_CELL_COLUMNS = ("a × b (px)", "Angle (°)", "a at (°)")


def _cell(b1: complex, b2: complex) -> list[str]:
    lattice = Lattice(b1, b2)
    return [
        f"{abs(lattice.b1):.2f} × {abs(lattice.b2):.2f}",
        f"{math.degrees(cmath.phase(lattice.b2 / lattice.b1)):.1f}",
        f"{math.degrees(cmath.phase(lattice.b1)) % 180:.1f}",
    ]


def _number(value: float, digits: int) -> str:
    if not math.isfinite(value):
        return "–"
    return figure(value, digits) if value == 0 or 1e-3 <= abs(value) < 1e7 else f"{value:.2e}"


def _sentence(text: str) -> str:
    return text[:1].upper() + text[1:].rstrip(".") + "."
