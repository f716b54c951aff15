# snakemake --profile workflow/profiles/slurm-executor --configfile FILE
# Each stage of each study is a SLURM job. It needs the extra slurm: pip install ".[slurm]".
executor: slurm
jobs: 20
# A job that the queue kills carries on from its finished blocks, with more memory and time.
retries: 2
rerun-incomplete: true
keep-going: true
latency-wait: 60
scheduler: greedy
# default-resources:
#   slurm_partition: short
#   slurm_account: my-project
