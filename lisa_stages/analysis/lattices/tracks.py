"""The crystals of a stack, followed from frame to frame."""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from lisa_stages.analysis.lattices.families import lattices_of
from lisa_stages.analysis.lattices.linear_map import nearest_map
from lisa_stages.analysis.record import Record
from lisa_stages.analysis.record.wording import length, main_relation
from lisa_stages.analysis.units import best_unit
from lisa_stages.geometry import Lattice

# From one frame to the next a crystal turns or stretches by less than this: 11°, or 20%.
_GREATEST_CHANGE = 0.2


@dataclass
class _Track:
    """One crystal's basis as last seen, in the form it had when first seen, and its turn since."""

    b1: complex
    b2: complex
    turn_deg: float = 0


class _Errors(NamedTuple):
    """A crystal's standard errors in one frame; None where the method gives none."""

    a_se: float | None
    b_se: float | None
    angle_se_deg: float | None
    turn_se_deg: float | None

    def on(self, track: _Track, b1: complex) -> _Errors:
        """For the track's basis, in which `b1` may be the second vector."""
        swapped = abs((track.b2 / b1).real) > abs((track.b1 / b1).real)
        return self._replace(a_se=self.b_se, b_se=self.a_se) if swapped else self


class _Snapshot(NamedTuple):
    """All that is needed of a record, since a movie can have very many."""

    number: int
    sample: str
    unit: str
    crystals: tuple[tuple[complex, complex, float], ...]  # b1, b2 and the share of the frame
    errors: tuple[_Errors, ...]
    time_s: float | None
    pair: tuple[int, ...]  # the main one, which the rest are of
    twist_deg: float | None
    twist_se_deg: float | None
    moire_period: float | None


class Stacks:
    """Of the records added, those that are frames of a stack and have crystals."""

    def __init__(self) -> None:
        self._frames: dict[str, list[_Snapshot]] = defaultdict(list)

    def add(self, record: Record) -> None:
        provenance = record.get("provenance") or {}
        settings = provenance.get("settings") or {}
        if settings.get("frame") is not None and record["crystals"]:
            part = f" ({settings['dataset']})" if settings.get("dataset") else ""
            self._frames[provenance["input"] + part].append(_frame(settings["frame"], record))

    def frame_numbers(self, stack: str) -> list[int]:
        return sorted({frame.number for frame in self._frames[stack]})

    def __iter__(self) -> Iterator[str]:
        return iter(self._frames)

    def follow(self, stack: str) -> Iterator[dict[str, Any]]:
        """A row for each crystal of each frame; its `track` is the same all through the stack."""
        tracks: list[_Track] = []
        for frame in sorted(self._frames[stack], key=lambda each: each.number):
            numbers = _advance(tracks, [Lattice(b1, b2) for b1, b2, _ in frame.crystals])
            for crystal, number in enumerate(numbers):
                track, paired = tracks[number], crystal in frame.pair
                yield {
                    "stack": stack,
                    "frame": frame.number,
                    "sample": frame.sample,
                    "track": number,
                    "crystal": crystal,
                    "unit": frame.unit,
                    "a": abs(track.b1),
                    "b": abs(track.b2),
                    "angle_deg": float(np.angle(track.b2 / track.b1, deg=True)),
                    "turn_deg": track.turn_deg,
                    "frame_share": frame.crystals[crystal][2],
                    "twist_deg": frame.twist_deg if paired else None,
                    "moire_period": frame.moire_period if paired else None,
                    "time_s": frame.time_s,
                    **frame.errors[crystal].on(track, frame.crystals[crystal][0])._asdict(),
                    "twist_se_deg": frame.twist_se_deg if paired else None,
                }


def _frame(number: int, record: Record) -> _Snapshot:
    crystals = tuple(
        (lattice.b1, lattice.b2, crystal["frame_share"])
        for lattice, crystal in zip(lattices_of(record), record["crystals"], strict=True)
    )
    errors = tuple(
        _Errors(
            length(each, "a_se", record),
            length(each, "b_se", record),
            each.get("calibrated_angle_se_deg", each["angle_se_deg"]),
            each["orientation_se_deg"],
        )
        for each in record["crystals"]
    )
    unit = sys.intern(best_unit(record))
    basics = number, record["sample"], unit, crystals, errors, record.get("time_s")
    if relation := main_relation(record):
        period = length(relation, "moire_period", record)
        return _Snapshot(
            *basics,
            tuple(relation["crystals"]),
            relation["twist_deg"],
            relation["twist_se_deg"],
            period,
        )
    return _Snapshot(*basics, (), None, None, None)


def _advance(tracks: list[_Track], lattices: list[Lattice]) -> list[int]:
    """Give each lattice the track that it changes least, or a new one; returns their numbers."""
    maps = [[nearest_map(Lattice(t.b1, t.b2), each) for t in tracks] for each in lattices]
    changes = np.reshape(
        [[abs(onto.p - 1) + abs(onto.q) for onto in row] for row in maps],
        (len(lattices), len(tracks)),
    )
    pairs = zip(*linear_sum_assignment(np.minimum(changes, _GREATEST_CHANGE)), strict=True)
    followed = {
        row: int(column) for row, column in pairs if changes[row, column] < _GREATEST_CHANGE
    }
    for row, lattice in enumerate(lattices):
        if row in followed:
            track, onto = tracks[followed[row]], maps[row][followed[row]]
            turned = track.turn_deg + float(onto.turn_deg)
            tracks[followed[row]] = _Track(complex(onto(track.b1)), complex(onto(track.b2)), turned)
        else:
            followed[row] = len(tracks)
            tracks.append(_Track(lattice.b1, lattice.b2))
    return [followed[row] for row in range(len(lattices))]
