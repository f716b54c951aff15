# One job for each study and stage. The jobs run here; Dask takes their cells to the cluster.
localrules:
    derive,
    simulate,
    estimate,
    compare,


rule derive:
    output:
        sweep.pattern("derive"),
    threads: sweep.cores
    shell:
        "{sweep.command:q} derive {wildcards.study:q} {output:q}"


rule simulate:
    input:
        sweep.pattern("derive"),
    output:
        sweep.pattern("simulate"),
    threads: sweep.cores
    shell:
        "{sweep.command:q} simulate {wildcards.study:q} {output:q}"


rule estimate:
    input:
        sweep.pattern("simulate"),
    output:
        sweep.pattern("estimate"),
    threads: sweep.cores
    shell:
        "{sweep.command:q} estimate {wildcards.study:q} {output:q}"


rule compare:
    input:
        sweep.pattern("estimate"),
    output:
        sweep.pattern("compare"),
    threads: sweep.cores
    shell:
        "{sweep.command:q} compare {wildcards.study:q} {output:q}"
