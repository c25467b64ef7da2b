"""The same survey, fitted with everyone mixing and on clustered networks.

Among close-knit contacts, users mostly meet other users. The same rise therefore needs a higher
transmission rate, and the equations understate how strong peer pressure is. Births and deaths
rewire ties at random, so over these years few contacts matter more than clustered ones. The
networks are synthetic.
"""

import pandas as pd
from common import Study

import peerfield as pf

study = Study(__doc__)
agents = study.size(10_000, 1000)
wide = {"beta": "uniform(0, 1)"}
fits = {"equations": pf.fit("cocaine", priors=wide)}
for network in ("mixed", "regular:6", "ws:6:0.05"):
    options = {"agents": agents, "network": network, "starts": 1, "replicates": study.size(32, 4)}
    fits[f"agents, {network}"] = pf.fit("cocaine", level="agents", priors=wide, **options)

rows = {}
for name, fit in fits.items():
    beta = fit.parameters.set_index("parameter").loc["beta"]
    rows[name] = beta[["estimate", "lower", "upper"]]
rmse = [fit.statistics["rmse"] for fit in fits.values()]
study.show("The transmission rate beta", pd.DataFrame(rows).T.assign(rmse=rmse))
study.save("clustered", fits["agents, ws:6:0.05"])
