"""The parts of each entry in the table of operations agree with each other."""

import itertools
import math

import numpy as np
import pytest
import sympy
from scipy import special

from peerfield.expressions.bounds import bound
from peerfield.expressions.codegen import Compiled, Routine, slot
from peerfield.expressions.operations import (
    OPERATIONS,
    CurveRead,
    Falling,
    LibraryCall,
    Operation,
    Timeless,
    Valley,
)
from peerfield.expressions.tree import Node, Program, as_node

OF_NUMBERS = [op for op in OPERATIONS if not isinstance(OPERATIONS[op].code, CurveRead)]
VALUES = (-2.5, -0.4, 0.0, 0.1, 0.3, 0.8, 1.0, 3.7)


def defined_points(operation):
    for point in itertools.product(VALUES, repeat=operation.arity):
        with np.errstate(all="ignore"):
            value = float(operation.on_arrays(*map(np.float64, point)))
        if np.isfinite(value):
            yield point, value


def tree_of(op):
    return Node(op, tuple(slot("a", index) for index in range(OPERATIONS[op].arity)))


@pytest.mark.parametrize("op", OF_NUMBERS)
def test_numbers_arrays_machine_code_and_sympy_agree(op):
    operation = OPERATIONS[op]
    code = Compiled([Routine(result=tree_of(op))])
    points = list(defined_points(operation))
    assert len(points) >= 3
    for point, value in points:
        array = np.array(point)
        found = [operation.on_floats(*point), code.call(0, 0.0, array, array, array, array)]
        if operation.symbolic:
            found.append(float(operation.symbolic(sympy, *map(sympy.Float, point))))
        assert found == pytest.approx([value] * len(found), rel=1e-12), point


@pytest.mark.parametrize("op", [op for op in OF_NUMBERS if OPERATIONS[op].shape != Timeless()])
def test_its_shape_bounds_it(op):
    tree = tree_of(op)
    compared = 0
    for point, value in defined_points(OPERATIONS[op]):
        for below, above in [(0.01, 0.2), (0.25, 0.0), (1.5, 2.0)]:
            ranges = {
                leaf: (as_node(x - below), as_node(x + above))
                for leaf, x in zip(tree.args, point, strict=True)
            }
            low, high = Program(bound([tree], ranges)[0]).on_arrays({})
            if not np.isnan([low, high]).any():  # NaN says that no bound is known.
                assert low - 1e-12 <= value <= high + 1e-12, (point, below, above)
                compared += 1
    assert compared >= 9


@pytest.mark.parametrize(
    ("name", "arity", "shape"),
    [("hypot", 2, Valley()), ("cosh", 1, Valley()), ("erfc", 1, Falling())],
)
def test_the_shapes_serve_functions_that_are_not_in_the_table(name, arity, shape, monkeypatch):
    on_arrays = {"hypot": np.hypot, "cosh": np.cosh, "erfc": special.erfc}[name]
    entry = Operation(arity, getattr(math, name), on_arrays, LibraryCall(name), shape, None)
    monkeypatch.setitem(OPERATIONS, name, entry)
    test_numbers_arrays_machine_code_and_sympy_agree(name)
    test_its_shape_bounds_it(name)
