"""Medical Innovation (Coleman, Katz and Menzel 1966): did doctors follow their colleagues?

Give --doctors a CSV file with the columns node, city and toa (the month of first prescribing, and
18 for never), and --ties one with source and target (who named whom). The R package netdiffuseR has
these data. Without them the doctors are synthetic.
"""

import re

import numpy as np
import pandas as pd
from common import Study

import peerfield as pf

NEVER = 18
PRIORS = {"p": "uniform(0, 0.5)", "q": "uniform(0, 0.5)", "growth": "normal(0, 0.2)"}
RATES = {
    "chance alone": "p",
    "colleagues": "p + q * peers(adopted)",
    "a trend": "p * exp(growth * t)",
    "a trend and colleagues": "p * exp(growth * t) + q * peers(adopted)",
}

study = Study(__doc__, "doctors", "ties")
if bool(study.options.doctors) != bool(study.options.ties):
    raise SystemExit("Give both --doctors and --ties, or neither.")
if study.options.doctors:
    source = "The physicians"
    doctors = study.options.doctors
    network = pf.read_network(study.options.ties, directed=True)
else:
    source = "Synthetic doctors, whom nobody sways"
    random = np.random.default_rng(0)
    city = np.repeat(np.arange(4), 30)
    toa = np.minimum(random.geometric(0.1, len(city)), NEVER)
    doctors = pd.DataFrame({"node": np.arange(len(city)), "city": city, "toa": toa})
    naming = np.repeat(np.arange(len(city)), 3)
    named = 30 * city[naming] + random.integers(30, size=len(naming))
    network = pf.Network.from_ties(len(city), naming, named, directed=True)

fits = {}
for name, rate in list(RATES.items())[: study.size(len(RATES), 2)]:
    estimated = [word for word in re.findall(r"\w+", rate) if word in PRIORS]
    model = pf.Model(
        name="physicians",
        time_unit="month",
        step=1,  # A monthly chance, with exposure as of the month before.
        states={"waiting": 1, "adopted": 0},
        parameters={key: pf.Parameter(0.05, prior=PRIORS[key]) for key in estimated},
        transitions=[pf.Transition("waiting", "adopted", rate)],
    )
    fits[name] = pf.fit(
        model,
        doctors,
        network=network,
        likelihood="event-times",
        event_time="toa",
        never=NEVER,
        permute_within="city",
        permutations=study.size(9999, 99),
    )

found = fits["colleagues"]
study.show(f"{source}: a monthly chance of {RATES['colleagues']}", found.parameters)
shown = ("adoptions", "time_at_risk", "log_likelihood", "aic")
scores = {name: {key: fit.statistics[key] for key in shown} for name, fit in fits.items()}
study.show("Models, of which a lower AIC is better", pd.DataFrame(scores).T.round(2))
study.show("Is it influence?", "\n".join(found.about_influence))
study.save("adoptions", found.plot())
if not study.options.quick:
    study.save("fit", found)
