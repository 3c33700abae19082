"""Where the report's files lie. Samples' own names may be any text."""

import hashlib
import re
from pathlib import Path

INDEX = "index.html"

_LONGEST = 60


def safe_name(sample: str) -> str:
    """A name that any file system takes, and that no other sample gets, even ignoring case."""
    if len(sample) <= _LONGEST and re.fullmatch(r"[a-z0-9_]+", sample) and not _is_device(sample):
        return sample
    digest = hashlib.sha256(sample.encode(errors="backslashreplace")).hexdigest()[:8]
    return f"{re.sub(r'[^A-Za-z0-9_]+', '_', sample)[:_LONGEST]}-{digest}"


def sample_files(report_dir: Path, sample: str) -> tuple[Path, Path]:
    """A sample's page and its thumbnail."""
    folder, name = report_dir / "samples", safe_name(sample)
    return folder / f"{name}.html", folder / f"{name}.jpg"


def _is_device(name: str) -> bool:
    """Windows keeps these names for itself, and a report is often copied there."""
    return bool(re.fullmatch(r"con|prn|aux|nul|(com|lpt)\d", name))
