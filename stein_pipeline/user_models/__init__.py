"""A user's own model: a class with `sample` and `statistic`, and perhaps a coupling."""
