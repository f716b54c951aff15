"""What a result says: its best values and bounds, their rounding, and its sentences and tables."""
