"""What the Snakemake workflow does: plan the batches, run one job, and launch the whole."""
