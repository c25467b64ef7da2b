"""Smart water meters (Vinyals and others 2023): the aid table, and a policy within the budget."""

import numpy as np
from common import Study

import peerfield as pf

study = Study(__doc__)
model = pf.load("water_meters")
unlimited = model.with_values(yearly_budget=np.inf)
aids = np.arange(6) / 5
ours = []
for aid in aids:
    result = pf.run(unlimited, "agents", parameters={"aid": aid}, replicates=study.size(2000, 50))
    ours.append(result.share("adopted")[:, -1].mean())
study.show(
    "Adoption by level of aid",
    {"aid": aids, "Table 5": [0.045, 0.059, 0.078, 0.116, 0.175, 0.242], "ours": ours},
)

policy = pf.train(model, episodes=study.size(1_000_000, 1000))
found = pf.evaluate(policy, study.size(2000, 50))
study.show("Trained on agents; the paper reached 0.33", repr(found))
study.save("agents", found)

# The mean field has no luck to average over, so it needs far fewer episodes, each dearer.
brief = model.replace(end=0.5) if study.options.quick else model
on_equations = pf.train(brief, "ode", method="schedule", episodes=study.size(4000, 100))
on_agents = pf.evaluate(on_equations, study.size(2000, 50), level="agents")
study.show("Trained on the mean field, played on agents", repr(on_agents))
