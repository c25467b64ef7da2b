"""Two competing species (Hasibuan and others): the stable equilibrium in each of the four cases."""

from common import Study

import peerfield as pf

study = Study(__doc__)
rows = {}
for f_x, f_y in ((6, 4), (20_000, 500), (500, 20_000), (20_000, 10_000)):
    found = pf.equilibria(pf.load("two_species").with_values(f_x=f_x, f_y=f_y))
    rows[f"{f_x}, {f_y}"] = next(e.sizes for e in found if e.stability == "stable")
study.show(
    "By fertility; the paper has x1 = 0, 59980, 0, 53108.33 and y1 = 0, 0, 89980, 34358.33", rows
)
study.save("species", pf.run("two_species").plot())
