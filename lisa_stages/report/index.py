"""The report's first page: every sample, the failures, and the dataset as a whole."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lisa_stages.analysis.lattices.families import (
    Member,
    describe_family,
    group_families,
    members_of,
)
from lisa_stages.analysis.lattices.tracks import follow_frames, stack_of
from lisa_stages.analysis.record import FAILED, Record
from lisa_stages.analysis.record.wording import figure, length, type_text, with_error
from lisa_stages.analysis.units import best_unit
from lisa_stages.report import colours
from lisa_stages.report.drawing import Axis, Marks, Panel
from lisa_stages.report.headlines import STATUS_WORDS, headline
from lisa_stages.report.paths import INDEX, sample_files
from lisa_stages.report.story import Table
from lisa_stages.report.templating import link, write_page

# What the page shows at most; the CSV tables hold everything.
_MOST_FAMILIES, _MOST_STACKS, _MOST_TRACKS = 12, 6, 7
# Fewer values than this make no distribution.
_FEWEST_VALUES = 3
_FEWEST_BINS, _MOST_BINS = 12, 40


def write_index(records: Iterable[Record], report_dir: Path) -> None:
    """Write the index, with links to the samples' pages that are there."""
    rows: list[dict[str, Any]] = []
    frames = []
    members: list[Member] = []
    values: dict[tuple[str, str, str], list[float]] = defaultdict(list)
    for record in records:
        rows.append({"line": headline(record), **_links(record, report_dir)})
        members += members_of(record)
        if stack_of(record):
            frames.append(record)
        for key, value in _measures(record):
            values[key].append(value)
    write_page(
        report_dir / INDEX,
        "index.html",
        rows=rows,
        totals=Counter(row["line"].status for row in rows),
        doubtful=sum(bool(row["line"].doubts) for row in rows),
        status_words=STATUS_WORDS,
        failures=[row["line"] for row in rows if row["line"].status == FAILED],
        families=_family_table(group_families(members)),
        histograms=[
            _histogram(np.array(each), *key)
            for key, each in sorted(values.items())
            if len(each) >= _FEWEST_VALUES
        ],
        stacks=_stack_panels(list(follow_frames(frames))),
    )


def _links(record: Record, report_dir: Path) -> dict[str, str | None]:
    page, thumbnail = sample_files(report_dir, record["sample"])
    if record["status"] == FAILED or not page.exists():
        return {"page": None, "thumbnail": None}
    return {
        "page": link(page, report_dir / INDEX),
        "thumbnail": link(thumbnail, report_dir / INDEX),
    }


def _measures(record: Record) -> Iterable[tuple[tuple[str, str, str], float]]:
    """Each value that has a histogram, under its title, its axis and what is counted."""
    unit = best_unit(record)
    for crystal in record["crystals"]:
        yield (
            (f"Cell length in {unit}", f"a ({unit})", "crystals"),
            length(crystal, "a", record) or 0,
        )
    for relation in record["relations"]:
        name = "Twist" if relation["arrangement"] == "stacked" else "Misorientation"
        yield (name, f"{name.lower()} (°)", "pairs of crystals"), relation["twist_deg"]
    for layer in record["layers"]:
        if layer["occupancy"] is not None:
            yield ("Occupancy", "filled sites (%)", "layers"), 100 * layer["occupancy"]


def _histogram(values: np.ndarray, title: str, label: str, counted: str) -> Panel:
    bins = int(np.clip(3 * np.sqrt(len(values)), _FEWEST_BINS, _MOST_BINS))
    counts, edges = np.histogram(values.round(6), bins)
    axis = Axis.around(edges, label)
    tops = (edges[1:] + edges[:-1]) / 2 + 1j * counts
    bars = Marks(tops[counts > 0], colours.crystal_colour(5), shape="bar", size=edges[1] - edges[0])
    return Panel(title, axis, Axis(1.08 * counts.max(), 0, counted, whole=True), marks=[bars])


def _family_table(families: Sequence[list[Member]]) -> Table:
    def spread(family: Mapping[str, Any], name: str) -> str:
        deviation = family[f"{name}_sd"]
        return figure(family[name]) if deviation is None else with_error(family[name], deviation)

    described = [describe_family(*each) for each in enumerate(families[:_MOST_FAMILIES])]
    return Table(
        ["Family", "Type", "a", "b", "Angle (°)", "Crystals", "Samples", "First seen in"],
        [
            [
                str(family["family"]),
                type_text(family),
                *(f"{spread(family, name)} {family['unit']}" for name in "ab"),
                spread(family, "angle"),
                f"{family['crystals']:,}",
                f"{family['samples']:,}",
                family["first_sample"],
            ]
            for family in described
        ],
        len(families) - len(described),
    )


def _stack_panels(rows: Sequence[Mapping[str, Any]]) -> dict[str, list[Panel]]:
    """For each stack of several frames, its crystals' cell size, turn and twist over time."""
    stacks = defaultdict(list)
    for row in rows:
        stacks[row["stack"]].append(row)
    movies = [each for each in stacks.items() if len({row["frame"] for row in each[1]}) > 1]
    return {
        stack: [
            _series(frames, title, name, label)
            for title, name, label in (
                ("Cell length", "a", f"a ({frames[0]['unit']})"),
                ("Turn since first seen", "turn_deg", "turn (°)"),
                ("Twist", "twist_deg", "twist (°)"),
            )
            if any(row[name] is not None for row in frames)
        ]
        for stack, frames in movies[:_MOST_STACKS]
    }


def _series(rows: Sequence[Mapping[str, Any]], title: str, name: str, label: str) -> Panel:
    tracks: dict[int, dict[int, float]] = defaultdict(dict)
    for row in rows:
        if row[name] is not None:  # a twist belongs to the frame, not to one of its crystals
            tracks[0 if name == "twist_deg" else row["track"]][row["frame"]] = row[name]
    marks = []
    for track, values in list(tracks.items())[:_MOST_TRACKS]:
        points = np.array([complex(*each) for each in values.items()])
        colour, legend = colours.crystal_colour(track), f"Track {track}" * (len(tracks) > 1)
        marks += [Marks(points, colour, shape="line"), Marks(points, colour, legend)]
    every = np.concatenate([each.points for each in marks])
    x, y = Axis.around(every.real, "frame", whole=True), Axis.around(every.imag, label)
    return Panel(title, x, y.upwards(), marks=marks)
