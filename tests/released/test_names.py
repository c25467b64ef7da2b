"""Every released name, argument and flag is still there."""

import re

import pytest

from .cases import STORED
from .names import public_names

pytestmark = pytest.mark.quick


def test_nothing_public_is_lost_or_moved():
    present = public_names()
    # An argument that went by name only may have gained a position.
    present |= {re.sub(r"\(\d+:", "(", name) for name in present}
    released = set((STORED / "names.txt").read_text().splitlines())
    assert "run" in released
    assert sorted(released - present) == []
