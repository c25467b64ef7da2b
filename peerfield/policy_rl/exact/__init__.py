"""Exact values of small, homogeneously mixed tasks, from the master equation of their agents."""
