"""Fits to many series: each on its own (`separate`), or with parameters in common (`joint`).

A joint fit moves in *scores*: each parameter as the normal score of its prior. A series' *local*
scores are those of its pooled and then its own parameters. The *common* ones are those of the
shared parameters, then the centre of each pooled one, then the log of its spread.
"""
