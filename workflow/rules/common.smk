from lisa_stages.io.stores import layout
from lisa_stages.io.tables import TABLES
from lisa_stages.loop import STAGES
from lisa_stages.pipeline.wiring import wire

ENVIRONMENT = "../envs/lisa.yaml"

lisa = wire(config, workflow)


wildcard_constraints:
    batch=r"\d+",
    round=r"[1-9]\d*",


def stored(step):
    """A step's store. With `keep: small` it lasts only until its batch has finished."""
    path = lisa.store(step)
    output = directory(path) if lisa.plan.store == "zarr" else path
    return temp(output) if lisa.plan.keep == "small" and step != "small" else output


def lasting(path):
    """An output that stays until its job replaces it, where Snakemake would delete it first."""
    return update(lisa.file(path))


def html_report():
    """The report's files, and their folder for `snakemake --report` to take in."""
    if not lisa.plan.report:
        return []
    files = [lisa.file(layout.INDEX), lisa.file(layout.PAGE_FOLDER)]
    if (lisa.plan.out / layout.INDEX).exists():
        # The folder is no rule's output, as Snakemake would then empty it at every change.
        category = lisa.category("Report", "report")
        files += [report(lisa.file(layout.REPORT), htmlindex=layout.INDEX.name, category=category)]
    return files
