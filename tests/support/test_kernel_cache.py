"""Compiled kernels are kept on disk, and never outlive the code."""

import os
import shutil
import subprocess
import sys
from collections import namedtuple
from pathlib import Path

import numba
import numpy as np
from numba.core.itanium_mangler import mangle_type

import peerfield as pf
from peerfield.support.reference import _Reference

KERNEL = """
from peerfield.constants import ANSWER
from peerfield.support.jit import kernel

@kernel
def answer():
    return ANSWER

print(answer(), sum(answer.stats.cache_hits.values()))
"""


def test_cached_code_never_outlives_a_change_to_any_file(tmp_path):
    package = tmp_path / "peerfield"
    support = Path(pf.__file__).parent / "support"
    shutil.copytree(support, package / "support", ignore=shutil.ignore_patterns("__pycache__"))
    (package / "__init__.py").touch()
    (package / "probe.py").write_text(KERNEL)
    environment = {
        **os.environ,
        "PYTHONPATH": str(tmp_path),
        "NUMBA_CACHE_DIR": str(tmp_path / "c"),
    }

    def answer_and_hits(constant):
        (package / "constants.py").write_text(f"ANSWER = {constant}")
        command = [sys.executable, "-B", "-c", "import peerfield.probe"]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    assert [answer_and_hits(constant) for constant in (1, 1, 2)] == [
        ["1", "0"],
        ["1", "1"],
        ["2", "0"],
    ]
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


READER = """
import numpy as np
from peerfield.support.jit import kernel

@kernel
def fourth(values):
    return values[3]

try:
    print(fourth(np.arange(4)[:3]))
except IndexError:
    print("IndexError")
"""


def test_code_with_bounds_checks_is_cached_apart(tmp_path):
    (tmp_path / "reader.py").write_text(READER)

    def printed(checks):
        environment = {**os.environ, "NUMBA_BOUNDSCHECK": checks, "NUMBA_CACHE_DIR": str(tmp_path)}
        command = [sys.executable, tmp_path / "reader.py"]
        return subprocess.check_output(command, env=environment, text=True).strip()

    assert [printed(checks) for checks in "010"] == ["3", "IndexError", "3"]


def test_helpers_for_tuples_with_other_fields_have_other_names():
    """Two processes that cached them under one name would make a third run the wrong one."""
    Pair = namedtuple("Pair", "first second")
    kinds = [numba.typeof(Pair(1.0, second)) for second in (None, np.zeros(1))]
    assert len({mangle_type(_Reference(kind)) for kind in kinds}) == 2
