"""A score summed over the windows of a line of letters: its exact terms and its exact law."""
