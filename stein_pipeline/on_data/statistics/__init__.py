"""Statistics of data: each gives its values under permutations, and what a swap changes."""
