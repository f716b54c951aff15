# Snakemake finds this profile beside the Snakefile. The workflow locks the results folder itself,
# with a lock that cannot outlive a run, so a killed run needs no --unlock.
nolock: true
rerun-incomplete: true
