# A sweep whose workers are SLURM jobs. Run it on a login node, or inside a job of its own.
seed: 1
results: results # the workers read the cluster's TLS key from here

cluster:
  kind: slurm
  # queue: short # your partition
  # account: my-project
  jobs: 4 # kept in the queue while the run lasts; those that end are replaced
  cores: 2 # workers in each job
  memory: 4GB # of each job
  walltime: "01:00:00"
  # interface: ib0 # the network between the nodes
  # job_script_prologue: [module load python]

studies:
  runs_cluster:
    model: runs
    grid:
      n: {start: 100, stop: 1e7, num: 6, log: true}
      p: [0.3, 0.5, 0.7]
      d: [2, 4, 6]
    states: 2000
    precision: 0.002 # more states, until the bound's relative standard error is this
    max_states: 20_000
    draws: 1e6
