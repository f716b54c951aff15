"""A user's model with so few states that each is visited, which makes everything exact."""
