rule correction:
    """Refine the best candidate, and revisit the choice with the other layers taken away."""
    input:
        lisa.reads("correction"),
        lisa.templates("correction"),
        lisa.key_file("correction"),
    output:
        stored("correction-{round}"),
    log:
        lisa.log("correction-{round}"),
    benchmark:
        lisa.benchmark("correction-{round}")
    group:
        lisa.group
    conda:
        ENVIRONMENT
    threads: lisa.threads
    resources:
        mem_mb=lisa.memory,
        runtime=lisa.runtime("correction"),
    params:
        key=lisa.key("correction"),
    shell:
        lisa.command("correction-{wildcards.round} {wildcards.batch}")
