"""Equations derived from a model, and their solvers."""
