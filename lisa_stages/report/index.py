"""The report's first page: every sample, the failures, and the dataset as a whole."""

from __future__ import annotations

import math
import tempfile
from array import array
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from lisa_stages.analysis.lattices.families import DatasetCrystals
from lisa_stages.analysis.lattices.tracks import Stacks
from lisa_stages.analysis.phases.amounts import Amounts
from lisa_stages.analysis.record import Record
from lisa_stages.analysis.record.wording import (
    figure,
    length,
    sheet_relations,
    type_text,
    with_error,
)
from lisa_stages.analysis.units import best_unit
from lisa_stages.io.tables import TABLES
from lisa_stages.report import colours
from lisa_stages.report.drawing import Axis, Marks, Panel
from lisa_stages.report.headlines import COLUMNS, STATUS_WORDS
from lisa_stages.report.listing import Listing
from lisa_stages.report.paths import INDEX
from lisa_stages.report.phases import amount_table
from lisa_stages.report.story import Table
from lisa_stages.report.templating import write_page

# What the page shows at most; the CSV tables hold everything.
_MOST_FAMILIES, _MOST_STACKS, _MOST_TRACKS, _MOST_FRAMES = 12, 6, 7, 1000
# Fewer values than this make no distribution.
_FEWEST_VALUES = 3
_FEWEST_BINS, _MOST_BINS = 12, 40


def write_index(records: Iterable[Record], report_dir: Path) -> None:
    """Write the index, with links to the samples' pages that are there."""
    crystals, stacks, amounts = DatasetCrystals(), Stacks(), Amounts()
    values: dict[tuple[str, str, str], array[float]] = defaultdict(lambda: array("d"))
    report_dir.mkdir(parents=True, exist_ok=True)
    # Beside the page, since the system's temporary folder may be in memory.
    with tempfile.TemporaryFile("w+", dir=report_dir) as spool:
        listing = Listing(report_dir, spool)
        for record in records:
            for part in (listing, crystals, stacks, amounts):
                part.add(record)
            for key, value in _measures(record):
                values[key].append(value)
        write_page(
            report_dir / INDEX,
            "index.html",
            listing=listing,
            status_words=STATUS_WORDS,
            columns=COLUMNS,
            tables=[name for name in TABLES if (report_dir.parent / name).exists()],
            empty_chart=Panel("Histogram", Axis(0, 1), Axis(1, 0, "samples"), aspect=0.4),
            families=_family_table(crystals, listing),
            phases=amount_table(amounts),
            histograms=[
                _histogram(np.array(each), *key)
                for key, each in sorted(values.items())
                if len(each) >= _FEWEST_VALUES
            ],
            stacks=_stack_panels(stacks),
        )


def _measures(record: Record) -> Iterable[tuple[tuple[str, str, str], float]]:
    """Each value that has a histogram, under its title, its axis and what is counted."""
    unit = best_unit(record)
    for crystal in record["crystals"]:
        yield (
            (f"Cell length in {unit}", f"a ({unit})", "crystals"),
            length(crystal, "a", record) or 0,
        )
        if crystal.get("centroid") and not crystal["cut_by_frame"]:
            size = (f"Grain size in {unit}", f"diameter ({unit})", "whole crystals")
            yield size, length(crystal, "diameter", record) or 0
    for relation in sheet_relations(record):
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


def _family_table(crystals: DatasetCrystals, listing: Listing) -> Table:
    def spread(family: Mapping[str, Any], name: str) -> str:
        deviation = family[f"{name}_sd"]
        return figure(family[name]) if deviation is None else with_error(family[name], deviation)

    families = crystals.families()
    described = [crystals.describe(*each) for each in enumerate(families[:_MOST_FAMILIES])]
    pages = {each["first_sample"]: listing.page(each["first_sample"]) for each in described}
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
        links={sample: f"{page}.html" for sample, page in pages.items() if page},
    )


def _stack_panels(stacks: Stacks) -> dict[str, list[Panel]]:
    """For each stack of several frames, its crystals' cell size, turn and twist over time."""
    movies = (stack for stack in stacks if len(stacks.frame_numbers(stack)) > 1)
    panels = {}
    for stack in islice(movies, _MOST_STACKS):
        numbers = stacks.frame_numbers(stack)
        drawn = set(numbers[:: math.ceil(len(numbers) / _MOST_FRAMES)])
        rows = [row for row in stacks.follow(stack) if row["frame"] in drawn]
        panels[stack] = [
            _series(rows, title, name, label)
            for title, name, label in (
                ("Cell length", "a", f"a ({rows[0]['unit']})"),
                ("Other cell length", "b", f"b ({rows[0]['unit']})"),
                ("Turn since first seen", "turn_deg", "turn (°)"),
                ("Twist", "twist_deg", "twist (°)"),
            )
            if any(row[name] is not None for row in rows)
        ]
    return panels


def _series(rows: Sequence[Mapping[str, Any]], title: str, name: str, label: str) -> Panel:
    """Against time where the file gives each frame's, and else against the frame's number."""
    timed = all(row["time_s"] is not None for row in rows)
    when, axis = ("time_s", "time (s)") if timed else ("frame", "frame")
    tracks: dict[int, dict[float, float]] = defaultdict(dict)
    for row in rows:
        if row[name] is not None:  # a twist belongs to the frame, not to one of its crystals
            tracks[0 if name == "twist_deg" else row["track"]][row[when]] = row[name]
    marks = []
    for track, values in list(tracks.items())[:_MOST_TRACKS]:
        points = np.array([complex(*each) for each in values.items()])
        colour, legend = colours.crystal_colour(track), f"Track {track}" * (len(tracks) > 1)
        marks += [Marks(points, colour, shape="line"), Marks(points, colour, legend)]
    every = np.concatenate([each.points for each in marks])
    x, y = Axis.around(every.real, axis, whole=not timed), Axis.around(every.imag, label)
    return Panel(title, x, y.upwards(), marks=marks)
