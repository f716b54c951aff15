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
    shell:
        "{sweep.command:q} figures {wildcards.study:q} {output.stamp:q}"


rule report_page:
    input:
        [str(sweep.folders.figures(study)) for study in sweep.config.studies],
        sweep.figure_stamps,
    output:
        str(sweep.folders.report),
    shell:
        "{sweep.command:q} report"
