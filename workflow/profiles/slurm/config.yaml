# snakemake --profile workflow/profiles/slurm
# Snakemake stays on this machine, and Dask submits the jobs: set the queue in the config file.
configfile: config/slurm.yaml
cores: 2
keep-going: true
latency-wait: 60
scheduler: greedy
force-use-threads: true
