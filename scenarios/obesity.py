"""Overweight and obesity in Spain (Calatayud 2021)."""

from common import Study

import peerfield as pf

study = Study(__doc__)
ours = pf.run("obesity", times=[4000]).mean().iloc[0][["overweight", "obese"]]
study.show("In the long run", {"paper": [0.3665, 0.2374], "ours": ours})
study.compare("obesity")
