"""Cocaine use with people in therapy (Rubio 2015, chapter 3, model 3), at illustrative rates."""

from common import Study

import peerfield as pf

study = Study(__doc__)
survey = pf.read_table(pf.load("cocaine_therapy").data_file).to_frame()
in_therapy = survey[survey["variable"] == "T"].set_index("time")["value"]
ours = pf.run("cocaine_therapy", times=in_therapy.index).share("T")[0]
study.show("The share in therapy", {"Table 3.2": in_therapy, "ours": ours})
study.compare("cocaine_therapy", agents=study.size(100_000, 30_000))
