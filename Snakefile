# Stein's method of exchangeable pairs as a parameter sweep. config/README.md explains the config,
# and docs/guide/snakemake.md how to use this workflow from your own.
from stein_pipeline.workflow.run import Run

stein_run = Run(workflow, config)


rule:
    name:
        stein_run.name_of_default_rule
    input:
        stein_run.targets,


include: "workflow/rules/stages.smk"
include: "workflow/rules/figures.smk"


envvars:
    *stein_run.envvars,


# A workflow that uses this one keeps its own handlers and its own description.
if stein_run.handlers:

    report: "workflow/report/workflow.rst"

    onstart:
        stein_run.handlers.start()

    onsuccess:
        stein_run.handlers.finish()

    onerror:
        stein_run.handlers.fail()
