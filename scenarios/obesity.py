"""Overweight and obesity in Spain (Calatayud 2021), by least squares and by MCMC.

The paper prints no data. Pass the OECD's export of self-reported body weight in Spain as --oecd.
Without it the data are synthetic: the paper's model plus its noise.
"""

import numpy as np
from common import Study

import peerfield as pf

study = Study(__doc__, "oecd")
model = pf.load("obesity")
ours = pf.run(model, times=[4000]).mean().iloc[0][["overweight", "obese"]]
study.show("In the long run, at the printed parameters", {"paper": [0.3665, 0.2374], "ours": ours})
study.compare(model)

if study.options.oecd:
    source = "OECD data"
    observe = {"overweight": "SP_OVRGHT", "obese": "SP_OBS"}
    data = pf.read_table(study.options.oecd, where={"SEX": "_T", "time": "..2017"}, percent=True)
    first = data.to_frame().groupby("variable")["value"].first()
    model = model.with_values(S0=f"{first['SP_OVRGHT']} * T0", O0=f"{first['SP_OBS']} * T0")
else:
    source = "synthetic data"
    observe = None
    data = pf.run(model, every=3).mean()[["overweight", "obese"]]
    data += np.random.default_rng(0).normal(0, 0.009, data.shape)

fit = pf.fit(model, data, observe=observe)
published = {"beta": 0.368989, "gamma": 0.0222886, "epsilon": 0.0344076, "rho": 0.240838}
table = fit.parameters.assign(published=fit.parameters["parameter"].map(published))
study.show(f"Least squares on {source}", table)
study.show("MAPE", f"{fit.statistics['mape']:.3g} % against the paper's 3.18 %")
study.save("least_squares", fit)

lengths = {"draws": 300, "warmup": 300} if study.options.quick else {}
chains = pf.fit(model, data, observe=observe, method="mcmc", **lengths)
long_run = {"overweight": (0.366, 0.351, 0.38), "obese": (0.24, 0.216, 0.267)}
study.beside(f"In the long run, by MCMC on {source}", long_run, chains.forecast(times=[4000]))
factors = {name: chains.savage_dickey(name, 0) for name in published}
study.show("Savage-Dickey: the Bayes factor for a rate of zero", {"factor": factors})
print(*chains.warnings, sep="\n")

# The paper's section 5: white noise on the two states, from each change between surveys.
intensities = {name: pf.Parameter(0.01, prior="uniform(0, 0.5)") for name in ("noise_S", "noise_O")}
noisy = fit.model.replace(
    parameters={**fit.model.to_dict()["parameters"], **intensities},
    noise={"S": "noise_S", "O": "noise_O"},
)
columns = observe or {"overweight": "overweight", "obese": "obese"}
noise = pf.fit_noise(noisy, data, observe={"S": columns["overweight"], "O": columns["obese"]})
study.show(f"Noise by the Euler-Maruyama likelihood, on {source}", noise)
estimates = dict(zip(noise["parameter"], noise["estimate"], strict=True))
paths = pf.run(noisy.with_values(estimates), "sde", replicates=study.size(500, 10), until=2037)
study.save("sde", paths.plot(["overweight", "obese"]))
