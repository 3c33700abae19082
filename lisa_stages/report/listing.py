"""The index's samples. Their rows wait in a file, and the page's script draws those in view."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from jinja2.utils import htmlsafe_json_dumps
from markupsafe import Markup

from lisa_stages.analysis.record import FAILED, Record
from lisa_stages.report.headlines import COLUMNS, MEASURES, STATUS_WORDS, Headline, headline
from lisa_stages.report.paths import sample_files

# So many are also listed as plain text: all samples for a reader without scripts, and the failures.
_MOST_PLAIN, _MOST_FAILURES = 1000, 100


class Listing:
    def __init__(self, report_dir: Path, spool: IO[str]) -> None:
        self._report_dir, self._spool = report_dir, spool
        self.totals: Counter[str] = Counter()
        self.doubtful = 0
        self._units: set[str] = set()
        self.first: list[tuple[Headline, str | None]] = []
        self.failures: list[Headline] = []

    def add(self, record: Record) -> None:
        line = headline(record)
        page = None if line.status == FAILED else self.page(line.sample)
        self._units.add(line.unit)
        print(htmlsafe_json_dumps(_row(line, page), separators=(",", ":")), file=self._spool)
        self.totals[line.status] += 1
        self.doubtful += bool(line.doubts)
        if len(self.first) < _MOST_PLAIN:
            self.first.append((line, page))
        if line.status == FAILED and len(self.failures) < _MOST_FAILURES:
            self.failures.append(line)

    def rows(self) -> Iterator[Markup]:
        """Each as JSON that is safe inside a script element."""
        self._spool.seek(0)
        return map(Markup, self._spool)

    def columns(self) -> dict[str, object]:
        """What the page's script needs to read the rows."""
        return {
            "measures": [each._asdict() for each in MEASURES],
            "shown": len(COLUMNS),
            "units": sorted(self._units),
            "statusWords": STATUS_WORDS,
        }

    def page(self, sample: str) -> str | None:
        """The address of its page and of its thumbnail, without their suffixes, if it has them."""
        page, _ = sample_files(self._report_dir, sample)
        return f"{page.parent.name}/{page.stem}" if page.exists() else None


def _row(line: Headline, page: str | None) -> list[object]:
    """A flat list, which a browser reads fastest. rows.js names its places."""
    values = (line.values.get(each.name) for each in MEASURES)
    return [
        *(line.sample, page, line.status, line.error or line.summary),
        *(line.lattice_type, line.unit, line.doubts, line.cautions),
        *(line.texts.get(each.name, "") for each in COLUMNS),
        *(float(f"{value:.6g}") if isinstance(value, float) else value for value in values),
    ]
