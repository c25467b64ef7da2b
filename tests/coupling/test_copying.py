"""Coupled systems are copied and pickled by the standard library, and go on as before."""

import copy
import pickle

import pytest

import peerfield as pf
from tests.coupling.systems import KINDS, SIS, nested

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")


def zoom():
    levels = {"few": KINDS["mixed"](200), "many": KINDS["function"](200)}
    return pf.Zoom(levels, [pf.Switch("few", "many", when="adopted > 40")])


def collaboration():
    links = [
        pf.Link("a.adopted / a.total", "b.beta", delay=1),
        pf.Migration("a.waiting", "b.waiting", "0.1 * b.adopted / b.total", delay=1),
    ]
    return pf.Collaboration({"a": zoom(), "b": pf.level(SIS, agents=200)}, links, every=0.5)


@pytest.mark.parametrize("make", [zoom, collaboration, nested])
def test_copies_go_on_by_themselves(make):
    system = make()
    system.reset(3)
    system.advance(1)
    before = system.observe()
    copies = [copy.deepcopy(system), pickle.loads(pickle.dumps(system))]
    for other in copies:
        other.advance(6)
    assert system.observe() == before
    system.advance(6)
    for other in copies:
        assert other.observe() == pytest.approx(system.observe(), rel=1e-6)
