from lisa_stages.errors import LisaError
from lisa_stages.io.stores import layout
from lisa_stages.io.tables import TABLES
from lisa_stages.loop import STAGES
from lisa_stages.pipeline.folder import drop_leftovers
from lisa_stages.pipeline.wiring import Wiring

ENVIRONMENT = "../envs/lisa.yaml"

try:
    lisa = Wiring(config, workflow)
except LisaError as error:
    raise WorkflowError(str(error)) from None


workdir: lisa.plan.out


wildcard_constraints:
    batch=r"\d+",
    round=r"[1-9]\d*",


onstart:
    try:
        lisa.start(on_cluster=workflow.non_local_exec)
    except LisaError as error:
        raise WorkflowError(str(error)) from None


onsuccess:
    drop_leftovers(lisa.plan)


def stored(step):
    """A step's store. With `keep: small` it lasts only until its batch has finished."""
    path = lisa.store(step)
    output = directory(path) if lisa.plan.store == "zarr" else path
    return temp(output) if lisa.plan.keep == "small" and step != "small" else output


def html_report():
    """The report's index, and its folder for `snakemake --report` to take in."""
    if not lisa.plan.report:
        return []
    # The folder is no rule's output, as Snakemake would then empty it at every change.
    folder = report(str(layout.REPORT), htmlindex=layout.INDEX.name, category="Report")
    return [layout.INDEX, folder] if layout.INDEX.exists() else [layout.INDEX]
