"""A run: what Snakemake calls, the jobs it starts, and the commands around them."""
