"""`after` in the equations: a time in a state becomes a chain of stages, each left at a rate."""
