"""Bass diffusion beside its closed form, and how clustering slows it."""

import numpy as np
from common import Study

import peerfield as pf

study = Study(__doc__)
p = 0.03  # Innovation and imitation, as in the model file.
q = 0.38
curve = pf.run("bass", every=5).mean()
decay = np.exp(-(p + q) * curve.index)
closed_form = (1 - decay) / (1 + q / p * decay)
study.show("Adopters", {"ours": curve["adopted"], "closed form": closed_form})
study.compare("bass", network="ws:6:0.05")
