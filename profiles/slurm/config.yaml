# One submission a batch, and one for the tables and the report's index.
# Copy this folder to set your site's partition or account; see docs/pipeline.md.
executor: slurm
jobs: 100
# Each retry asks for twice the memory and time.
retries: 2
latency-wait: 60
slurm-logdir: logs/slurm
