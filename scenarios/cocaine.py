"""Cocaine use in Spain (Rubio 2015, chapter 2): the forecast, beside the thesis's."""

from common import Study

import peerfield as pf

study = Study(__doc__)
ours = pf.run("cocaine").mean(shares=True).loc[2015].drop("ever_used")
study.show("Shares in 2015", {"Table 2.4": [0.785, 0.125, 0.055, 0.035], "ours": ours})
study.compare("cocaine")
