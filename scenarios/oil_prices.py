"""Oil prices (Devianto and others): ARFIMA and a fuzzy Markov chain, in and out of sample.

Give --prices the US Energy Information Administration's monthly WTI prices, as a CSV file with the
columns Date and Price. Without it the series is synthetic.
"""

import numpy as np
import pandas as pd
from common import Study
from matplotlib.figure import Figure
from scipy import signal
from statsmodels.tsa.ar_model import AutoReg

from peerfield.uq.forecasting.baselines.fractional import difference_weights
from peerfield.uq.forecasting.baselines.fuzzy_markov import FuzzyChain
from peerfield.uq.forecasting.baselines.registry import BASELINES

MONTHS = pd.period_range("2003-01", "2021-01", freq="M")
POWER = 0.3839  # The Box-Cox parameter of section 3.1.
PRINTED_D = 0.4943
TABLE_10 = {"ARIMA": 4.8201, "ARIMA-FTSMC": 3.6533, "ARFIMA": 4.7973, "ARFIMA-FTSMC": 3.5268}
FIRST_ORIGIN = MONTHS.get_loc("2011-01")
AHEAD = np.array([1, 12])

study = Study(__doc__, "prices")
random = np.random.default_rng(0)
if study.options.prices:
    source = "WTI prices"
    table = pd.read_csv(study.options.prices)
    if not {"Date", "Price"} <= set(table):
        raise SystemExit(f"{study.options.prices} needs the columns Date and Price.")
    monthly = table["Price"].groupby(pd.PeriodIndex(table["Date"], freq="M")).mean()
    prices = monthly.reindex(MONTHS).to_numpy()
    if not (prices > 0).all():
        raise SystemExit(
            f"{study.options.prices} needs a price for each month, 2003-01 to 2021-01."
        )
else:
    source = "synthetic prices"
    prices = 65 * np.exp(signal.lfilter([0.09], [1, -1.2, 0.25], random.normal(size=len(MONTHS))))


def autoregression(series):
    """The coefficient of an AR(1), and its residuals from the second value on."""
    fit = AutoReg(series, 1, trend="n").fit()
    return fit.params[0], fit.resid


def geweke_porter_hudak(series):
    """Equation 11. The paper gives no number of frequencies, so it is the root of the length."""
    lowest = np.arange(1, int(len(series) ** 0.5) + 1)
    periodogram = np.abs(np.fft.rfft(series)[lowest]) ** 2
    regressor = -2 * np.log(2 * np.sin(np.pi * lowest / len(series)))
    return np.polyfit(regressor, np.log(periodogram), 1)[0]


def after_chain(residuals, look_ahead):
    """The errors that the chain leaves, from the second residual on."""
    chain = FuzzyChain.of(residuals)
    expected = np.array([chain.expected(last, 1)[0] for last in residuals[:-1]])
    if look_ahead:
        # Step 8: half an interval for each that the chain moves, on its way to the value forecast.
        expected += np.diff(chain.states(residuals)) * np.diff(chain.edges)[0] / 2
    return residuals[1:] - expected


# As published: each model is fitted to all the months, and scored on the same months.
arima_ar, arima_errors = autoregression(np.diff(prices))
powered = prices**POWER
differenced = signal.lfilter(
    difference_weights(PRINTED_D, len(prices)), [1], powered - powered.mean()
)
arfima_ar, innovations = autoregression(differenced)
arfima_errors = (prices[1:] - (powered[1:] - innovations) ** (1 / POWER))[1:]
study.show(
    f"Estimates, on {source}",
    pd.DataFrame(
        {
            "published": [0.2391, PRINTED_D, 0.6928],
            "ours": [arima_ar, geweke_porter_hudak(powered), arfima_ar],
        },
        ["AR of ARIMA(1,1,0)", "d, by Geweke and Porter-Hudak", "AR of ARFIMA, at the printed d"],
    ),
)

errors = {}
for name, residuals in (("ARIMA", arima_errors), ("ARFIMA", arfima_errors)):
    errors[name] = residuals[1:]
    errors[f"{name}-FTSMC"] = after_chain(residuals, look_ahead=True)
    errors[f"{name}-FTSMC, no step 8"] = after_chain(residuals, look_ahead=False)
# Shuffled residuals cannot be forecast, so what is gained on them is not gained by forecasting.
errors["ARFIMA-FTSMC, shuffled"] = np.concatenate(
    [
        after_chain(random.permutation(arfima_errors), look_ahead=True)
        for _ in range(study.size(100, 2))
    ]
)
in_sample = pd.Series({name: np.abs(found).mean() for name, found in errors.items()})
study.show(
    "Mean absolute error in sample, in dollars",
    pd.DataFrame({"Table 10": TABLE_10, "ours": in_sample}, in_sample.index),
)

# Out of sample: each forecast is fitted anew, to the months up to its origin.
months = np.arange(len(prices), dtype=float)
origins = np.arange(FIRST_ORIGIN, len(prices) - AHEAD[-1], study.size(1, 120))
observed = prices[origins[:, None] + AHEAD]
bands = {}
rows = []
for name in ("random-walk", "arima", "arfima", "arfima-fuzzy-markov"):
    bands[name] = np.stack(
        [BASELINES[name](months[: at + 1], prices[: at + 1], at + 1.0 * AHEAD) for at in origins],
        axis=1,
    )
    median, lower, upper = bands[name]
    miss = np.abs(observed - observed.clip(lower, upper))
    scores = {
        "months ahead": AHEAD,
        "baseline": name,
        "mean absolute error": np.abs(observed - median).mean(axis=0),
        "coverage": (miss == 0).mean(axis=0),
        "interval score": (upper - lower + 40 * miss).mean(axis=0),
    }
    rows.append(pd.DataFrame(scores))
out_of_sample = pd.concat(rows).sort_values("months ahead", kind="stable")
study.show(f"Out of sample, from {len(origins)} origins", out_of_sample)

figure = Figure(figsize=(9, 7), layout="constrained")
panels = figure.subplot_mosaic([["series", "series"], ["in", "out"]])
years = 2003 + months / 12
median, lower, upper = bands["arfima-fuzzy-markov"][..., 0]
axes = panels["series"]
axes.set(xlabel="year", ylabel="dollars a barrel", xticks=range(2003, 2022, 2))
axes.fill_between(years[origins + 1], lower, upper, alpha=0.25, label="95 % band")
axes.plot(years[origins + 1], median, label="the hybrid, a month ahead")
axes.plot(years, prices, "k.", markersize=3, label=source)
axes.legend()
next_month = out_of_sample[out_of_sample["months ahead"] == 1].set_index("baseline")
panels["out"].sharex(panels["in"])
for panel, title, found in (
    ("in", "In sample, 2003-2021", in_sample),
    ("out", "A month ahead, 2011-2020", next_month["mean absolute error"]),
):
    looks_ahead = found.index.str.contains("FTSMC") & ~found.index.str.contains("no step 8")
    axes = panels[panel]
    bars = axes.barh(found.index, found, color=np.where(looks_ahead, "C1", "C0"))
    axes.bar_label(bars, fmt="%.2f", padding=3)
    axes.set(title=title, xlabel="mean absolute error, dollars")
    axes.margins(x=0.2)
    axes.invert_yaxis()
panels["in"].set_title("In sample (orange looks ahead)")
study.save("errors", figure)
