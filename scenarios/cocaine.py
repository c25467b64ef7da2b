"""Cocaine use in Spain (Rubio 2015, chapter 2): the forecast, the fit and its uncertainty."""

import pandas as pd
from common import Study

import peerfield as pf

study = Study(__doc__)
model = pf.load("cocaine")
ours = pf.run(model).mean(shares=True).loc[2015].drop("ever_used")
study.show("Shares in 2015", {"Table 2.4": [0.785, 0.125, 0.055, 0.035], "ours": ours})
study.compare(model)

fit = pf.fit(model, where={"year": "1995..2005"})
survey = pf.read_table(model.data_file, where={"year": "1995..2005"}).to_frame()
at_thesis = pf.run(model).to_frame().merge(survey, on=["time", "variable"])
thesis_error = ((at_thesis["share"] - at_thesis["value_y"]) ** 2).sum()
table_2_2 = [0.09614, 0.0596, 0.0579, thesis_error]
best = {name: fit.estimates[name] for name in ("beta", "gamma", "sigma")}
best["sum of squares"] = fit.statistics["sum_of_squares"]
study.show("Least squares", {"Table 2.2": table_2_2, "ours": pd.Series(best)})
study.save("fit", fit)

# Table 2.3 also varies the four factors of epsilon.
factors = {
    "e2": "uniform(0, 0.085)",
    "e3": "uniform(0.06, 0.2)",
    "e4": "uniform(0.32, 0.72)",
    "e5": "uniform(0, 4)",
}
parameters = {
    **model.parameters,
    **{name: pf.Parameter(prior=prior) for name, prior in factors.items()},
}
wide = model.replace(parameters={**parameters, "epsilon": "0.0093 * e2 * e3 * e4 * e5"})
spread = pf.run(wide, parameters=pf.sample_priors(wide, 5000, "lhs"), times=[2015])
table_2_5 = {
    "N": (0.7879, 0.3944, 0.9569),
    "Co": (0.1256, 0.0082, 0.4707),
    "Cr": (0.0439, 0.006, 0.2001),
    "Cb": (0.0271, 0.0045, 0.1029),
}
study.beside("Latin hypercube, 2015 (Table 2.5)", table_2_5, spread.band(shares=True))
