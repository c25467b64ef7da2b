"""The baselines, by the names that tables give them."""

from peerfield.uq.forecasting.baselines.arfima import arfima
from peerfield.uq.forecasting.baselines.arima import arima
from peerfield.uq.forecasting.baselines.damped_trend import damped_trend
from peerfield.uq.forecasting.baselines.fuzzy_markov import arfima_fuzzy_markov
from peerfield.uq.forecasting.baselines.protocol import Baseline
from peerfield.uq.forecasting.baselines.random_walk import random_walk

BASELINES: dict[str, Baseline] = {
    "random-walk": random_walk,
    "damped-trend": damped_trend,
    "arima": arima,
    "arfima": arfima,
    "arfima-fuzzy-markov": arfima_fuzzy_markov,
}

USUAL = ("random-walk", "damped-trend", "arima")
"""Those that every forecast is compared with."""
