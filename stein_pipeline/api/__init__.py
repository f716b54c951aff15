"""Single cells, in this process: no cluster, cache or files."""
