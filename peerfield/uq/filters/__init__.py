"""Filters: the likelihood of a model with chance in it, and its state given the data so far."""
