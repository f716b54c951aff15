rule figures:
    input:
        stein_run.inputs("figures"),
    output:
        folder=report(
            directory(stein_run.figures),
            patterns=["{figure}.png"],
            caption="../report/figure.rst",
            category="{study}",
        ),
        stamp=stein_run.stamp("figures"),
    log:
        stein_run.log("figures"),
    wildcard_constraints:
        study=stein_run.studies,
    threads: stein_run.threads("figures")
    resources:
        **stein_run.resources("figures"),
    run:
        stein_run.job("figures", wildcards.study, threads)


rule report_page:
    input:
        stein_run.inputs("report"),
    output:
        page=stein_run.report,
        stamp=stein_run.stamp("report"),
    log:
        stein_run.log("report"),
    localrule: True
    run:
        stein_run.job("report", "", threads)
