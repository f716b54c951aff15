# One job for each study and stage. The jobs run here; Dask takes their cells to the cluster.
# They come before any figures, so that the workers are not kept waiting.
localrules:
    derive,
    simulate,
    estimate,
    compare,


rule derive:
    output:
        sweep.pattern("derive"),
    priority: 1
    threads: sweep.cores
    run:
        sweep.job("derive", wildcards.study, output[0])


rule simulate:
    input:
        sweep.pattern("derive"),
    output:
        sweep.pattern("simulate"),
    priority: 1
    threads: sweep.cores
    run:
        sweep.job("simulate", wildcards.study, output[0])


rule estimate:
    input:
        sweep.pattern("simulate"),
    output:
        sweep.pattern("estimate"),
    priority: 1
    threads: sweep.cores
    run:
        sweep.job("estimate", wildcards.study, output[0])


rule compare:
    input:
        sweep.pattern("estimate"),
    output:
        sweep.pattern("compare"),
    priority: 1
    threads: sweep.cores
    run:
        sweep.job("compare", wildcards.study, output[0])
