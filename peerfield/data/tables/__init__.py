"""Users' tables of observations: reading them, and matching them to a model."""
