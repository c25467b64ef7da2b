"""The numerical solvers of the equation levels."""
