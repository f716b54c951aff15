"""`make bench`: the project beside its baselines, as ratios measured in one run."""
