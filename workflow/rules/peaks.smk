rule peaks:
    """The polar spectrum's significant peaks, refined."""
    input:
        lisa.reads("peaks"),
        lisa.key_file("peaks"),
    output:
        stored("peaks-{round}"),
    log:
        lisa.log("peaks-{round}"),
    benchmark:
        lisa.benchmark("peaks-{round}")
    group:
        lisa.group
    conda:
        ENVIRONMENT
    threads: lisa.threads
    resources:
        mem_mb=lisa.memory,
        runtime=lisa.runtime("peaks"),
    params:
        key=lisa.key("peaks"),
    shell:
        lisa.command("peaks-{wildcards.round} {wildcards.batch}")
