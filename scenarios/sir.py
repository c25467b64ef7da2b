"""The textbook epidemic: the equations hold if everyone mixes, and fail on a sparse network."""

from common import Study

import peerfield as pf

study = Study(__doc__)
study.compare("sir", "mixed")
by_contact = pf.load("sir").with_values(force="0.15 * contacts(I)")
study.compare(by_contact, "network", network="regular:5", until=40)
