rule results:
    """Gather the records, and write the tables."""
    input:
        lisa.answers(),
        lisa.key_file("results"),
    output:
        lasting(layout.RESULTS),
        [report(lasting(table), category=lisa.category("Tables", "results")) for table in TABLES],
        lisa.file(layout.RECEIPTS["results"]),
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
