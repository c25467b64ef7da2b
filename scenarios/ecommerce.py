"""Online shopping in Spain (Burgos and others 2019): an ensemble that matches the surveys."""

from common import Study

import peerfield as pf

study = Study(__doc__)
study.compare("ecommerce")

fit = pf.fit("ecommerce", method="swarm", iterations=study.size(600, 60))
study.show(
    "Fitness", f"F = {fit.statistics['fitness']:.4f} at best; the paper found 66 points below 0.02."
)
tables_4_and_5 = {
    2018: {
        "n1": (0.2454, 0.2342, 0.2529),
        "y1": (0.2637, 0.2544, 0.2721),
        "n2": (0.3643, 0.3573, 0.3737),
        "y2": (0.1266, 0.1207, 0.1345),
    },
    2021: {
        "n1": (0.1604, 0.1453, 0.1766),
        "y1": (0.3304, 0.3133, 0.3435),
        "n2": (0.3226, 0.3108, 0.3371),
        "y2": (0.1866, 0.1765, 0.201),
    },
}
for year, published in tables_4_and_5.items():
    means = fit.forecast(times=[year]).drop(columns="median").rename(columns={"mean": "estimate"})
    study.beside(f"Mean and band for {year} (Tables 4 and 5)", published, means)

later = fit.forecast(times=[2018]).set_index("variable").drop("shoppers")[["lower", "upper"]]
later["survey"] = [0.2279, 0.257, 0.3746, 0.1405]
later["inside"] = later["survey"].between(later["lower"], later["upper"])
study.show("The 2018 survey, held out (Table 7)", later)
study.save("swarm", fit)
