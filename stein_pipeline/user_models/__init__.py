"""A user's own model: a class with `sample`, `statistic` and `step`, or with a base class."""
