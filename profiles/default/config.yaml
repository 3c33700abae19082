# Snakemake applies this to every run, over any --profile, so it holds only what the workflow needs.

# Each job's key covers its images, settings and code. Snakemake's other triggers would redo
# finished work when the package is reinstalled or moved.
rerun-triggers: [mtime, params]
# A killed run goes on when its command is repeated. The workflow takes a lock of its own, which
# cannot outlive its process.
rerun-incomplete: true
nolock: true
keep-going: true
# Outputs appear only when they are whole, so those that a failed job leaves are the earlier results.
keep-incomplete: true
# All but the source cache, which would be in the home folder. That may be read-only.
shared-fs-usage:
  [persistence, input-output, software-deployment, software-deployment-cache, sources, storage-local-copies]
# Jobs are many, short and alike: solving an integer program for each would take longer than they do.
scheduler: greedy
# Stores carry their own checksums, so Snakemake need not read them to take more.
max-checksum-file-size: 0
