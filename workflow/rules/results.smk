rule results:
    """Gather the records, and write the tables."""
    input:
        lambda wildcards: lisa.each_batch(layout.records_path),
    output:
        layout.RESULTS,
        [report(table, category="Tables") for table in TABLES],
    log:
        lisa.log("results", batch=""),
    benchmark:
        lisa.benchmark("results", batch="")
    group:
        "dataset"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=lisa.memory,
        runtime=lisa.runtime("results"),
    params:
        key=lisa.key("results"),
    shell:
        lisa.command("results")
