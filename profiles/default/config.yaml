# Snakemake applies this to every run, over any --profile, so it holds only what the workflow needs.

# Each job's `key` parameter covers its images, settings and code. Snakemake's other triggers would
# redo finished work when the package is reinstalled or moved.
rerun-triggers: [mtime, params]
# A killed run goes on when its command is repeated. The workflow takes a lock of its own, which
# cannot outlive its process.
rerun-incomplete: true
nolock: true
keep-going: true
# Jobs are many, short and alike: solving an integer program for each would take longer than they do.
scheduler: greedy
# Stores carry their own checksums, so Snakemake need not read them to take more.
max-checksum-file-size: 0
