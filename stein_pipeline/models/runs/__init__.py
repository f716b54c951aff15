"""Runs on the line (Section 4.2)."""
