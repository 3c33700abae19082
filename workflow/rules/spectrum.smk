rule spectrum:
    """The Fourier spectrum of what is left, in polar coordinates."""
    input:
        lisa.reads("spectrum"),
        lisa.key_file("spectrum"),
    output:
        stored("spectrum-{round}"),
    log:
        lisa.log("spectrum-{round}"),
    benchmark:
        lisa.benchmark("spectrum-{round}")
    group:
        lisa.group
    conda:
        ENVIRONMENT
    threads: lisa.threads
    resources:
        mem_mb=lisa.memory,
        runtime=lisa.runtime("spectrum"),
    params:
        key=lisa.key("spectrum"),
    shell:
        lisa.command("spectrum-{wildcards.round} {wildcards.batch}")
