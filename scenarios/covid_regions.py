"""COVID-19 and holiday travel around Jakarta (Aini and others 2022).

The populations are illustrative.
"""

from common import Study

import peerfield as pf

study = Study(__doc__)
result = pf.run("covid_regions")
cities = ("jakarta", "bekasi", "bogor", "depok")
sizes = result.mean().loc[[390, 407, 424]]
people = {city: sizes.filter(like=f".{city}").sum(axis=1).round().astype(int) for city in cities}
study.show("People, before, on and after the holiday", people)
study.show("The next-generation matrix", repr(pf.r0("covid_regions")))
study.save("regions", result.plot([f"I.{city}" for city in cities]))
