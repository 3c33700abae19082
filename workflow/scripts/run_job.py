"""Run one job in the output folder: `run_job.py STEP [BATCH]`, such as `peaks-1 0001`.

Rules call this through `shell:`. Snakemake's `script:` would add its own imports to every job, and
would redo finished work whenever an installation gave this file a new date.
"""

import sys
from pathlib import Path

# A conda environment holds only the libraries; the package is the one that this file came with.
sys.path.append(next(str(up) for up in Path(__file__).parents if (up / "lisa_stages").is_dir()))

from lisa_stages.pipeline import warm

sys.exit(warm.run(sys.argv[1:]))
