"""Cocaine use where regular consumers can cut down (Rubio 2015, chapter 3, model 2)."""

from common import Study

import peerfield as pf

study = Study(__doc__)
alphas = [0, 0.01, 0.1]
habitual = pf.run("cocaine_stepdown", parameters={"alpha": alphas}).share("Cb")[:, -1]
study.show("Habitual consumers in 2015", {"alpha": alphas, "share": habitual})
study.compare("cocaine_stepdown")
