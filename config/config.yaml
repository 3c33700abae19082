# Settings for `snakemake` in a checkout; README.md beside this file lists them all.
# Name your images here, or with `--config inputs=FOLDER` or `--config samples=SHEET`.
inputs: []
out: results
