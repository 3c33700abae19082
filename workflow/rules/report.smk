rule pages:
    """A page of the report for each sample."""
    input:
        lisa.reads("pages"),
        layout.records_path("{batch}"),
    output:
        layout.pages_marker("{batch}"),
    log:
        lisa.log("pages"),
    benchmark:
        lisa.benchmark("pages")
    group:
        "batch"
    conda:
        ENVIRONMENT
    threads: lisa.threads
    resources:
        mem_mb=lisa.memory,
        runtime=lisa.runtime("pages"),
    params:
        key=lisa.key("pages"),
    shell:
        lisa.command("pages {wildcards.batch}")


rule report:
    """The report's index."""
    input:
        layout.RESULTS,
        lambda wildcards: lisa.each_batch(layout.pages_marker),
    output:
        layout.INDEX,
    log:
        lisa.log("report", batch=""),
    benchmark:
        lisa.benchmark("report", batch="")
    group:
        "dataset"
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=lisa.memory,
        runtime=lisa.runtime("report"),
    params:
        key=lisa.key("report"),
    shell:
        lisa.command("report")
