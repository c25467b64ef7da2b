"""Cocaine use with graded death rates (Rubio 2015, chapter 3, model 1)."""

from common import Study

import peerfield as pf

study = Study(__doc__)
ours = pf.run("cocaine_graded").mean(shares=True).loc[2015].drop("ever_used")
study.show("Shares in 2015", {"Table 3.5": [0.7965, 0.13, 0.0474, 0.0262], "ours": ours})
study.compare("cocaine_graded")
