"""A backtest of the cocaine model, with the survey's categories read as nested.

The survey asks who has ever used, who used last year and who used last month. Each group lies
inside the one before, but the thesis adds them up as if they were disjoint.
"""

from common import Study

import peerfield as pf

study = Study(__doc__)
model = pf.load("cocaine")
nested = model.with_values(N=1 - 0.034, Co=0.034 - 0.018, Cr=0.018 - 0.004, Cb=0.004).replace(
    name="cocaine_nested",
    observables={
        "ever_used": "share(Co, Cr, Cb)",
        "last_year": "share(Cr, Cb)",
        "last_month": "share(Cb)",
    },
)
options = {
    "observe": {"ever_used": "Co", "last_year": "Cr", "last_month": "Cb"},
    "priors": dict.fromkeys(("beta", "gamma", "sigma"), "uniform(0, 1)"),
}
backtest = pf.fit(nested, hold_out=2, **options)
study.show("Fitted to 1995-2005, and tested on 2007 and 2009", backtest.backtest_scores)
study.save("backtest", backtest)

ever = pf.fit(nested, **options).forecast(times=[2015]).set_index("variable").loc["ever_used"]
shares = {
    "disjoint, as in the thesis": pf.run(model)["ever_used"][0, -1],
    "nested, fitted to 1995-2009": ever["median"],
    "the 2015 survey (EUDA, European Drug Report 2023)": 0.091,
}
study.show("Ever used cocaine, 2015", {"share": shares})
