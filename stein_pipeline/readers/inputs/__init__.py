"""The inputs of a test: matrices, values on a map, or two samples, checked and matched."""
