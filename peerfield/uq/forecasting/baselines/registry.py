"""The baselines, by the names that tables give them."""

from peerfield.uq.forecasting.baselines.protocol import Baseline
from peerfield.uq.forecasting.baselines.random_walk import random_walk

BASELINES: dict[str, Baseline] = {"random-walk": random_walk}

USUAL = ("random-walk",)
"""Those that every forecast is compared with."""
