rule phases:
    """With `phases` or `calibrate_from`, the records with each crystal's phase and axis."""
    input:
        lisa.reads("phases"),
        lisa.key_file("phases"),
    output:
        lasting(layout.phases_path("{batch}")),
    log:
        lisa.log("phases"),
    benchmark:
        lisa.benchmark("phases")
    group:
        lisa.late_group
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=lisa.memory,
        runtime=lisa.runtime("phases"),
    params:
        key=lisa.key("phases"),
    shell:
        lisa.command("phases {wildcards.batch}")
