rule analysis:
    """Each sample's record, particles and maps."""
    input:
        lisa.reads("analysis"),
        lisa.key_file("analysis"),
    output:
        stored("analysis"),
        lasting(layout.records_path("{batch}")),
    log:
        lisa.log("analysis"),
    benchmark:
        lisa.benchmark("analysis")
    group:
        lisa.group
    conda:
        ENVIRONMENT
    threads: lisa.threads
    resources:
        mem_mb=lisa.memory_with_maps,
        runtime=lisa.runtime("analysis"),
    params:
        key=lisa.key("analysis"),
    shell:
        lisa.command("analysis {wildcards.batch}")


rule small:
    """With `keep: small`, the small variables of all stages in one store."""
    input:
        lisa.reads("small"),
        lisa.key_file("small"),
    output:
        stored("small"),
    log:
        lisa.log("small"),
    benchmark:
        lisa.benchmark("small")
    group:
        lisa.late_group
    conda:
        ENVIRONMENT
    threads: lisa.threads
    resources:
        mem_mb=lisa.memory,
        runtime=lisa.runtime("small"),
    params:
        key=lisa.key("small"),
    shell:
        lisa.command("small {wildcards.batch}")
