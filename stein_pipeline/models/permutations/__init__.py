"""Double-indexed permutation statistics (Section 4.3)."""
