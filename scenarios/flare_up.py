"""A craze that may flare up at any time (synthetic): a policy that reacts, against a schedule."""

from common import Study

import peerfield as pf

study = Study(__doc__)
study.save("craze", pf.run("flare_up", "agents", replicates=200, seed=0).plot())

model = pf.load("flare_up")
if study.options.quick:
    model = model.replace(end=3)
found = pf.evaluate(pf.train(model, episodes=study.size(600_000, 400)), study.size(20_000, 50))
study.show("Trained by direct search", repr(found))
study.save("policy", found)
