"""A linear statistic of a permutation within strata, as an exact model."""
