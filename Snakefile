# Stein's method of exchangeable pairs as a parameter sweep. config/README.md explains the config.
from stein_pipeline.workflow.run import Run

sweep = Run(workflow)


report: "workflow/report/workflow.rst"


wildcard_constraints:
    study="[^/]+",
    fingerprint="[0-9a-f]+",


include: "workflow/rules/stages.smk"
include: "workflow/rules/figures.smk"


rule all:
    default_target: True
    input:
        sweep.stamps("derive", "simulate", "estimate", "compare"),
        sweep.figure_stamps,
        str(sweep.folders.report),
        sweep.report_stamp,


onstart:
    sweep.start()


onsuccess:
    sweep.finish()


onerror:
    sweep.fail()
