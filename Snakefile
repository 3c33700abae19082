# Find every lattice in a set of images. config/README.md lists the settings.

from snakemake.utils import min_version

min_version("9.27")


configfile: str(workflow.current_basedir.join("config/config.yaml"))


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/targets.smk"
include: "workflow/rules/preprocess.smk"
# A round, repeated until no lattice is left:
include: "workflow/rules/spectrum.smk"
include: "workflow/rules/peaks.smk"
include: "workflow/rules/candidates.smk"
include: "workflow/rules/correction.smk"
include: "workflow/rules/subtraction.smk"
# After the last round:
include: "workflow/rules/analysis.smk"
include: "workflow/rules/phases.smk"
include: "workflow/rules/results.smk"
include: "workflow/rules/report.smk"


rule all:
    """The results and their tables, every store that is kept, and the report."""
    input:
        lisa.file(layout.RESULTS),
        lisa.kept_stores(),
        html_report(),
