rule preprocess:
    """Read each image, remove its background, normalise it and find its particles."""
    input:
        lisa.reads("preprocess"),
        lisa.templates("preprocess"),
        lisa.key_file("preprocess"),
    output:
        stored("preprocess"),
    log:
        lisa.log("preprocess"),
    benchmark:
        lisa.benchmark("preprocess")
    priority: -1  # finish the batches that are under way first, so that their large stores can go
    group:
        lisa.group
    conda:
        ENVIRONMENT
    threads: lisa.threads
    resources:
        mem_mb=lisa.memory,
        runtime=lisa.runtime("preprocess"),
    params:
        key=lisa.key("preprocess"),
    shell:
        lisa.command("preprocess {wildcards.batch}")
