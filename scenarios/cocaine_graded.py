"""Cocaine use with graded death rates (Rubio 2015, chapters 3 and 4): ABC, bootstrap, PRCC."""

from common import Study

import peerfield as pf

study = Study(__doc__)
study.compare("cocaine_graded")

abc = pf.fit("cocaine_graded", method="abc-smc", tolerances=[0.0223, 0.0148, 0.0099, 0.0066])
table_3_4 = {
    "beta": (0.127008, 0.116593, 0.14329),
    "gamma": (0.067866, 0.057021, 0.078001),
    "sigma": (0.07279, 0.055923, 0.089422),
}
table_3_5 = {
    "N": (0.7965, 0.7858, 0.807),
    "Co": (0.13, 0.1211, 0.1386),
    "Cr": (0.0474, 0.0408, 0.0545),
    "Cb": (0.0262, 0.02, 0.0314),
}
study.beside("ABC posterior (Table 3.4)", table_3_4, abc.parameters)
study.beside("ABC forecast for 2015 (Table 3.5)", table_3_5, abc.forecast(times=[2015]))
components = abc.principal_components()["share of variance"]
figure_3_7 = [0.3603, 0.1395, 0.1146, 0.1096, 0.1096, 0.0794, 0.0639, 0.0238, 0.0001]
study.show("Principal components", {"Figure 3.7": figure_3_7, "ours": components})
study.save("abc", abc)

# The six demographic rates cannot be told apart from these data, so they stay at their medians.
free = ["beta", "gamma", "sigma"]
boot = pf.fit(
    "cocaine_graded",
    method="bootstrap",
    resample="parametric",
    estimate=free,
    samples=study.size(2000, 50),
)
table_4_5 = {
    "N": (0.7815, 0.7542, 0.8082),
    "Co": (0.1238, 0.1043, 0.1442),
    "Cr": (0.0587, 0.0485, 0.0686),
    "Cb": (0.03612, 0.0254, 0.0474),
}
study.beside("Bootstrap forecast for 2015 (Table 4.5)", table_4_5, boot.forecast(times=[2015]))
study.show("Checks of the residuals", boot.details["residual_checks"])
prcc = pf.sensitivity(boot, "Cb", at=2015).table
study.show("PRCC with Cb in 2015 (Table 4.7)", prcc.assign(published=[0.4602, 0.70435, 0.31648]))
