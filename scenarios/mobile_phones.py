"""Mobile phones in Spain (Casabán and others 2015)."""

from common import Study

import peerfield as pf

study = Study(__doc__)
study.show("At the mean parameters", pf.run("mobile_phones", every=4).mean())
study.compare("mobile_phones")
