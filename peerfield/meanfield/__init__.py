"""Equations derived from a model, and their solvers.

The levels divide people in two ways. A *cohort* (`ode`, `sde`) holds people with the same
attributes. A *class* (`pair`, `degree`) holds people with about the same degree.
"""
