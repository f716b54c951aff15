"""Mergeable moments, standard errors and empirical distances."""
