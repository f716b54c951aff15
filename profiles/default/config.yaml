# Snakemake finds this profile beside the Snakefile. The workflow locks the results folder itself,
# with a lock that cannot outlive a run, so a killed run needs no --unlock.
nolock: true
rerun-incomplete: true
# The default scheduler needs a solver, which not every machine can run.
scheduler: greedy
# So local jobs share one host, with its imports and its cluster.
force-use-threads: true
