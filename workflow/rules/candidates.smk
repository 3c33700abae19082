rule candidates:
    """A lattice and a translation for pairs of peaks, scored for under-fit and over-fit."""
    input:
        lisa.reads("candidates"),
        lisa.key_file("candidates"),
    output:
        stored("candidates-{round}"),
    log:
        lisa.log("candidates-{round}"),
    benchmark:
        lisa.benchmark("candidates-{round}")
    group:
        lisa.group
    conda:
        ENVIRONMENT
    threads: lisa.threads
    resources:
        mem_mb=lisa.memory,
        runtime=lisa.runtime("candidates"),
    params:
        key=lisa.key("candidates"),
    shell:
        lisa.command("candidates-{wildcards.round} {wildcards.batch}")
