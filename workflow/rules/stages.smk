# One job for each study and stage, which fans its cells out over Dask. The stages come before any
# figures, so that the workers are not kept waiting.
rule derive:
    input:
        stein_run.inputs("derive"),
    output:
        stein_run.stamp("derive"),
    log:
        stein_run.log("derive"),
    wildcard_constraints:
        study=stein_run.studies,
    priority: 1
    threads: stein_run.threads("derive")
    resources:
        **stein_run.resources("derive"),
    run:
        stein_run.job("derive", wildcards.study, threads)


rule simulate:
    input:
        stein_run.inputs("simulate"),
    output:
        stein_run.stamp("simulate"),
    log:
        stein_run.log("simulate"),
    wildcard_constraints:
        study=stein_run.studies,
    priority: 1
    threads: stein_run.threads("simulate")
    resources:
        **stein_run.resources("simulate"),
    run:
        stein_run.job("simulate", wildcards.study, threads)


rule estimate:
    input:
        stein_run.inputs("estimate"),
    output:
        stein_run.stamp("estimate"),
    log:
        stein_run.log("estimate"),
    wildcard_constraints:
        study=stein_run.studies,
    priority: 1
    threads: stein_run.threads("estimate")
    resources:
        **stein_run.resources("estimate"),
    run:
        stein_run.job("estimate", wildcards.study, threads)


rule compare:
    input:
        stein_run.inputs("compare"),
    output:
        stein_run.stamp("compare"),
    log:
        stein_run.log("compare"),
    wildcard_constraints:
        study=stein_run.studies,
    priority: 1
    threads: stein_run.threads("compare")
    resources:
        **stein_run.resources("compare"),
    run:
        stein_run.job("compare", wildcards.study, threads)


# The stages put their stores in place themselves. These two rules only make those targets: as they
# have no action, Snakemake does not delete the last good ones first.
rule cube:
    input:
        stein_run.stamp("compare"),
    output:
        directory(stein_run.cube),
    wildcard_constraints:
        study=stein_run.studies,


rule stores:
    input:
        stein_run.stamp("compare"),
    output:
        [directory(store) for store in stein_run.stores],
    wildcard_constraints:
        study=stein_run.studies,
