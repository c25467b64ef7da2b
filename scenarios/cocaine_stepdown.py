"""Can regular consumers cut down? Models 1 and 2 of Rubio (2015), chapter 3, weighed by ABC."""

from common import Study

import peerfield as pf

study = Study(__doc__)
study.compare("cocaine_stepdown")

tolerances = [0.016, 0.009, 0.007, 0.0066]
choice = pf.select_model(
    ["cocaine_graded", "cocaine_stepdown"], tolerances=tolerances, particles=study.size(1000, 200)
)
study.show("Model probabilities", choice.table.assign(published=[1, 0]))
