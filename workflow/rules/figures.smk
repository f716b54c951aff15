localrules:
    figures,
    report_page,


rule figures:
    input:
        lambda wildcards: sweep.stamp(wildcards.study, "compare"),
    output:
        folder=report(
            directory(str(sweep.folders.figures("{study}"))),
            patterns=["{figure}.png"],
            caption="../report/figure.rst",
            category="{study}",
        ),
        stamp=str(sweep.folders.figure_stamp("{study}")),
    threads: sweep.cores
    run:
        sweep.job("figures", wildcards.study, output.stamp)


rule report_page:
    input:
        [str(sweep.folders.figures(study)) for study in sweep.config.studies],
        sweep.figure_stamps,
    output:
        str(sweep.folders.report),
        stamp=sweep.report_stamp,
    run:
        sweep.job("report", "", output.stamp)
