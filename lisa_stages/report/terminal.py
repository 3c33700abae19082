"""Tables for the terminal. Cells are Text, so that brackets in a name are not read as markup."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from rich import box
from rich.console import Group, RenderableType
from rich.padding import Padding
from rich.table import Column, Table
from rich.text import Text

from lisa_stages.analysis.record import FAILED, NO_LATTICE, OK, Record
from lisa_stages.analysis.record.wording import counted
from lisa_stages.report.headlines import STATUS_WORDS

if TYPE_CHECKING:
    from lisa_stages.report.story import Passage

# About a screenful; the report and the CSV tables have every sample.
_MOST_ROWS, _MOST_NAMED = 40, 10
_STATUS_STYLES = {OK: "green", NO_LATTICE: "yellow", FAILED: "bold red"}


def summary_table(records: Iterable[Record]) -> RenderableType:
    """What a run found, a row a sample. If it has to be cut short, failures and doubts lead."""
    rows, doubtful = [], []
    for record in records:
        rows.append((record["sample"], record["status"], len(record["layers"]), _found(record)))
        if record.get("doubts"):
            doubtful.append(record["sample"])
    totals = Counter(status for _, status, *_ in rows)
    shown, doubted = rows, set(doubtful)
    if len(rows) > _MOST_ROWS:
        shown = sorted(rows, key=lambda row: (row[1] != FAILED, row[0] not in doubted))[:_MOST_ROWS]
    table = _table(
        Column("Sample", overflow="fold", max_width=32),
        Column("Status", no_wrap=True),
        Column("Layers", justify="right", no_wrap=True),
        Column("Found", overflow="fold"),
    )
    for sample, status, layers, found in shown:
        table.add_row(
            plain_text(sample),
            Text(STATUS_WORDS[status], _STATUS_STYLES[status])
            + Text(", doubtful" * (sample in doubted), "bold yellow"),
            "" if status == FAILED else str(layers),
            plain_text(found),
        )
    parts = [f"{totals[each]:,} {word}" for each, word in STATUS_WORDS.items() if totals[each]]
    tally = counted(len(rows), "sample") + (f": {', '.join(parts)}." if parts else ".")
    if len(shown) < len(rows):
        tally += f" {len(rows) - len(shown):,} are not shown here; samples.csv has them all."
    return Group(table, Text(tally), *([plain_text(_name_doubtful(doubtful))] if doubtful else []))


def _name_doubtful(samples: list[str]) -> str:
    names = ", ".join(map(repr, samples[:_MOST_NAMED]))
    if len(samples) > _MOST_NAMED:
        names += f" and {len(samples) - _MOST_NAMED:,} more"
    return (
        f"{counted(len(samples), 'answer is', 'answers are')} doubtful: {names}. "
        "The doubts in samples.csv say why, and what to try."
    )


def _found(record: Record) -> str:
    text, cautions = record["error"] or record["summary"], len(record["cautions"])
    return f"{text} ({counted(cautions, 'caution')})" if cautions else text


def passage_lines(passage: Passage) -> Iterator[RenderableType]:
    """One stage's part of the story, indented under its round."""
    heading = Table.grid(Column(width=13, style="bold"), Column(overflow="fold"))
    heading.add_row(passage.stage, plain_text("\n".join(passage.sentences)))
    yield Padding(heading, (0, 0, 0, 2), expand=False)
    if passage.table:
        # In a narrow terminal the headings wrap, and the numbers do not.
        widths = [max(map(len, cells)) for cells in zip(*passage.table.rows, strict=True)]
        table = _table(
            *(
                Column(name, justify="right", min_width=width, overflow="fold")
                for name, width in zip(passage.table.columns, widths, strict=True)
            )
        )
        for row in passage.table.rows:
            table.add_row(*map(Text, row))
        yield Padding(table, (0, 0, 0, 4), expand=False)
        if passage.table.omitted:
            yield Text(f"    and {passage.table.omitted:,} more", "dim")


def plain_text(text: str) -> Text:
    """Text that cannot steer the terminal."""
    return Text(re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "\ufffd", text))


def _table(*columns: Column) -> Table:
    return Table(
        *columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True
    )
