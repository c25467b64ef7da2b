"""Three strains of COVID-19 in the Philippines (Campos and others 2023)."""

from common import Study

import peerfield as pf

study = Study(__doc__)
ours = pf.run("covid_strains", times=[543]).mean().iloc[0][["Re1", "Re2", "Re3"]]
study.show(
    "Effective reproduction numbers on day 543; the paper has 1.0390 for strain 3", {"ours": ours}
)
noisy = pf.run("covid_strains", "sde", replicates=study.size(200, 4), every=5)
study.save("strains", noisy.plot(["I1", "I2", "I3"]))
