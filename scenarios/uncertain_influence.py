"""How strong is peer influence? An institution finds out from surveys as it goes (all synthetic).

Three early surveys leave the strength of influence uncertain. Each episode takes its own from that
fit, and the institution sees only a small survey, a quarter late. Prevention pays only if
influence is strong, so a policy that learns from the surveys should spend where it is.
"""

import numpy as np
from common import Study

import peerfield as pf

study = Study(__doc__)
model = pf.Model(
    name="uncertain_influence",
    description="A habit whose spread between peers is poorly known (synthetic)",
    time_unit="quarter",
    end=study.size(16, 4),
    states={"non_users": 0.95, "users": 0.05},
    parameters={"influence": pf.Parameter(0.6, prior="uniform(0.05, 0.9)"), "quitting": 0.3},
    transitions=[
        pf.Transition("non_users", "users", "influence * peers(users)"),
        pf.Transition("users", "non_users", "quitting"),
    ],
    levers={"prevention": {"cost": "level", "set": {"influence": "influence * (1 - 0.5 * level)"}}},
    policy={
        "running": "-share(users)",
        "cost_weight": 0.1,
        "observe": ["users"],
        "survey": 200,
        "delay": 1,
    },
)

times = np.arange(1.0, 4)
asked = 60
truth = pf.run(model, times=times)["users"][0]
surveys = {"time": times, "users": np.random.default_rng(0).binomial(asked, truth) / asked}
fit = pf.fit(
    model,
    surveys,
    method="mcmc",
    likelihood="binomial",
    sample_size=asked,
    draws=study.size(2000, 100),
)
study.show("What three small surveys say", fit.parameters)

policy = pf.train(model, "ode", draws=fit, episodes=study.size(400_000, 400))
found = pf.evaluate(policy, study.size(5000, 50))
study.show("With the strength of influence drawn from that fit", repr(found))
study.save("policy", found)

strengths = np.quantile(fit.draws["influence"], [0.05, 0.5, 0.95])
spent = []
for strength in strengths:
    batch = pf.PolicyVectorEnv(model, "ode", num_envs=200, draws={"influence": [strength]})
    observations, _ = batch.reset(seed=0)
    for _ in range(policy.task.periods):
        observations, *_, ledger = batch.step(policy.act(observations))
    spent.append(ledger["total_spent"].mean())
study.show(
    "It is never told the strength, yet spends by it", {"influence": strengths, "spent": spent}
)
