"""What the Snakemake workflow does: plan the batches, run one job, and launch the whole."""

from pathlib import Path

_PACKAGE = Path(__file__).parents[1]
# A wheel carries a copy of the workflow inside the package; a checkout has it alongside.
WORKFLOW = _PACKAGE / "_workflow" if (_PACKAGE / "_workflow").is_dir() else _PACKAGE.parent
