"""Prevention or treatment? A policy trained on the equations, and played on agents.

Each episode takes its rates from a fit to the survey. Costs and effects are illustrative.
"""

from common import Study

import peerfield as pf

study = Study(__doc__)
fit = pf.fit("cocaine", method="bootstrap", samples=study.size(300, 10))
policy = pf.train("cocaine", "ode", draws=fit, episodes=study.size(200_000, 200))
study.show("On the equations", repr(pf.evaluate(policy, study.size(500, 10))))

on_agents = pf.evaluate(
    policy, study.size(300, 10), level="agents", agents=study.size(20_000, 1000)
)
study.show("On agents", repr(on_agents))
spending = on_agents.plan.pivot(index="time", columns="lever", values="spent")
study.show("What it buys", spending.round(1))
study.save("policy", on_agents)
