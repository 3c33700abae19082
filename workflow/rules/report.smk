rule pages:
    """A page of the report for each sample."""
    input:
        lisa.reads("pages"),
        lisa.key_file("pages"),
    output:
        lisa.file(layout.pages_marker("{batch}")),
    log:
        lisa.log("pages"),
    benchmark:
        lisa.benchmark("pages")
    group:
        lisa.late_group
    conda:
        ENVIRONMENT
    threads: lisa.threads
    resources:
        mem_mb=lisa.memory_with_maps,
        runtime=lisa.runtime("pages"),
    params:
        key=lisa.key("pages"),
    shell:
        lisa.command("pages {wildcards.batch}")


rule page_folder:
    """Make the pages an output, for --delete-all-output. With no command, it never empties them."""
    output:
        touch(directory(lisa.file(layout.PAGE_FOLDER))),
    localrule: True


rule report:
    """The report's index."""
    input:
        lisa.file(layout.RESULTS),
        lisa.each_batch(layout.pages_marker),
        lisa.key_file("report"),
    output:
        lasting(layout.INDEX),
        lisa.file(layout.RECEIPTS["report"]),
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
