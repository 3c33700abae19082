"""The crystals of a stack, followed from frame to frame."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from lisa_stages.analysis.lattices.families import members_of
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


def stack_of(record: Record) -> str | None:
    """The name of the stack that a sample is a frame of, if it is one."""
    provenance = record.get("provenance") or {}
    settings = provenance.get("settings") or {}
    if settings.get("frame") is None:
        return None
    return provenance["input"] + (f" ({settings['dataset']})" if settings.get("dataset") else "")


def follow_frames(records: Iterable[Record]) -> Iterator[dict[str, Any]]:
    """A row for each crystal of each frame; its `track` is the same all through a stack."""
    stacks = defaultdict(list)
    for record in records:
        if stack := stack_of(record):
            stacks[stack].append((record["provenance"]["settings"]["frame"], record))
    for stack, frames in stacks.items():
        tracks: list[_Track] = []
        for frame, record in sorted(frames, key=lambda each: each[0]):
            relation = main_relation(record)
            numbers = _advance(tracks, [member.lattice for member in members_of(record)])
            for crystal, number in enumerate(numbers):
                track = tracks[number]
                paired = relation if relation and crystal in relation["crystals"] else None
                yield {
                    "stack": stack,
                    "frame": frame,
                    "sample": record["sample"],
                    "track": number,
                    "crystal": crystal,
                    "unit": best_unit(record),
                    "a": abs(track.b1),
                    "b": abs(track.b2),
                    "angle_deg": float(np.angle(track.b2 / track.b1, deg=True)),
                    "turn_deg": track.turn_deg,
                    "frame_share": record["crystals"][crystal]["frame_share"],
                    "twist_deg": paired and paired["twist_deg"],
                    "moire_period": paired and length(paired, "moire_period", record),
                }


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
