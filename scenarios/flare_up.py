"""A craze that may flare up at any time (synthetic): chance decides when, and whether at all."""

from common import Study

import peerfield as pf

study = Study(__doc__)
study.save("craze", pf.run("flare_up", "agents", replicates=200, seed=0).plot())
