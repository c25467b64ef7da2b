"""Online shopping in Spain (Burgos and others 2019)."""

from common import Study

import peerfield as pf

study = Study(__doc__)
ours = pf.run("ecommerce").mean(shares=True).loc[2021].drop("shoppers")
study.show("Shares in 2021", {"Table 4": [0.1604, 0.3304, 0.3226, 0.1866], "ours": ours})
study.compare("ecommerce")
