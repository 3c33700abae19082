rule subtraction:
    """The residual, and whether to go on, with the reason."""
    input:
        lisa.reads("subtraction"),
        lisa.key_file("subtraction"),
    output:
        stored("subtraction-{round}"),
    log:
        lisa.log("subtraction-{round}"),
    benchmark:
        lisa.benchmark("subtraction-{round}")
    group:
        lisa.group
    conda:
        ENVIRONMENT
    threads: lisa.threads
    resources:
        mem_mb=lisa.memory,
        runtime=lisa.runtime("subtraction"),
    params:
        key=lisa.key("subtraction"),
    shell:
        lisa.command("subtraction-{wildcards.round} {wildcards.batch}")
