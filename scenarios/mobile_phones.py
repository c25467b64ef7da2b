"""Mobile phones in Spain (Casabán and others 2015): exact densities of the random SI model."""

import numpy as np
from common import Study
from matplotlib.figure import Figure
from scipy import stats

import peerfield as pf

study = Study(__doc__)
study.compare("mobile_phones")

si = pf.RandomSI(stats.beta(114.95, 1.83), stats.gamma(27.36, scale=0.032))
remaining = np.arange(9, 2, -1) / 10
table_3 = [2.654, 3.616, 4.254, 4.778, 5.259, 5.74, 6.263]
study.show(
    "Mean years until a share remains",
    {"share": remaining, "Table 3": table_3, "ours": si.mean_time(remaining)},
)

shares = pf.read_table(pf.load("mobile_phones").data_file).to_frame()["value"]
years = np.arange(len(shares))
lower, upper = si.interval(years)
inside = shares.between(lower, upper).sum()
study.show("The 95 % band", f"It holds {inside} of the {len(years)} years.")

# The mean curve says little about the spread, so very different shapes fit it about as well.
early_years = years[:7]
early_shares = shares[:7]
rows = {}
for name, found in (("equation 47", si), ("ours", si.fitted(early_years, early_shares))):
    error = ((found.mean(early_years) - early_shares) ** 2).sum()
    rows[name] = {
        "mean P0": found.p0.mean(),
        "sd P0": found.p0.std(),
        "mean beta": found.beta.mean(),
        "sd beta": found.beta.std(),
        "sum of squares": error,
    }
study.show("Least squares on 1995-2001", rows)

figure = Figure(figsize=(6.4, 4), layout="constrained")
axes = figure.add_subplot(
    xlabel="year", ylabel="share without a phone", xticks=range(1995, 2012, 4)
)
axes.fill_between(1995 + years, lower, upper, alpha=0.25, label="exact 95 % band")
axes.plot(1995 + years, si.mean(years), label="exact mean")
axes.plot(1995 + years, shares, "ko", label="data")
axes.legend()
study.save("band", figure)
