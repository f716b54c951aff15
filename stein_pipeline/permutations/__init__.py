"""Statistics of a uniform permutation (Section 4.3), for the models and the tests on data."""
