"""Importing Peerfield loads nothing heavy and changes nothing."""

import subprocess
import sys


def test_imports_have_no_side_effects():
    check = """
import sys, multiprocessing, peerfield
assert not {"numpy", "numba", "pandas", "mesa", "matplotlib", "torch"} & set(sys.modules)
peerfield.ContagionModel
assert multiprocessing.get_start_method(allow_none=True) is None
"""
    subprocess.run([sys.executable, "-c", check], check=True)
