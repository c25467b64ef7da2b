"""The machine code that reads a `Curve`: a binary search, and loads from the curve's own arrays.

It grows with the logarithm of the number of knots, and no index can leave its array.
"""

from collections.abc import Sequence

from llvmlite import ir

from peerfield.expressions.curves import BEGIN, END, RISE, VALUE, WIDTH, Curve
from peerfield.support.arrays import Floats
from peerfield.support.jit import DOUBLE

_INTEGER = ir.IntType(64)


class CurveReader:
    """Writes into one function. The curve must outlive the code, which holds its addresses."""

    def __init__(self, builder: ir.IRBuilder, curve: Curve) -> None:
        self._builder = builder
        self._curve = curve
        self._pieces: dict[ir.Value, ir.Value] = {}

    def read(self, method: str, times: Sequence[ir.Value]) -> ir.Value:
        """What this method of the curve gives for these times."""
        match method:
            case "at":
                return self._at(times[0])
            case "next_knot":
                return self._of_piece(times[0], END)
            case "least_knot":
                return self._extreme(self._curve.minima, "<", *times)
            case "greatest_knot":
                return self._extreme(self._curve.maxima, ">", *times)
        raise NotImplementedError(method)

    def _load(self, array: Floats, index: ir.Value) -> ir.Value:
        first = self._builder.inttoptr(_INTEGER(array.ctypes.data), DOUBLE.as_pointer())
        return self._builder.load(self._builder.gep(first, [index]))

    def _piece(self, time: ir.Value) -> ir.Value:
        """How many knots lie at or before the time."""
        if time in self._pieces:
            return self._pieces[time]
        builder = self._builder
        knots = self._curve.times
        passed = _INTEGER(0)
        left = len(knots)
        while left:  # The answer lies from `passed` to `passed + left`.
            half = (left + 1) // 2
            knot = self._load(knots, builder.add(passed, _INTEGER(half - 1)))
            further = builder.add(passed, _INTEGER(half))
            passed = builder.select(builder.fcmp_ordered("<=", knot, time), further, passed)
            left -= half
        self._pieces[time] = passed
        return passed

    def _of_piece(self, time: ir.Value, column: int) -> ir.Value:
        pieces = self._curve.pieces
        row = self._builder.mul(self._piece(time), _INTEGER(pieces.shape[1]))
        return self._load(pieces, self._builder.add(row, _INTEGER(column)))

    def _at(self, time: ir.Value) -> ir.Value:
        builder = self._builder
        value = self._of_piece(time, VALUE)
        if not self._curve.linear:
            return value
        elapsed = builder.fsub(time, self._of_piece(time, BEGIN))
        gone = builder.fdiv(elapsed, self._of_piece(time, WIDTH))
        gone = builder.select(builder.fcmp_ordered("<", gone, DOUBLE(1)), gone, DOUBLE(1))
        return builder.fadd(value, builder.fmul(self._of_piece(time, RISE), gone))

    def _extreme(self, table: Floats, beats: str, since: ir.Value, until: ir.Value) -> ir.Value:
        builder = self._builder
        first = self._piece(since)
        stop = self._piece(until)
        stop = builder.select(builder.icmp_signed("<", stop, first), first, stop)
        leading_zeros = builder.ctlz(builder.sub(stop, first), ir.IntType(1)(0))
        bits = builder.sub(_INTEGER(_INTEGER.width), leading_zeros)
        run = builder.lshr(builder.shl(_INTEGER(1), bits), _INTEGER(1))
        row = builder.mul(bits, _INTEGER(table.shape[1]))
        early = self._load(table, builder.add(row, first))
        late = self._load(table, builder.add(row, builder.sub(stop, run)))
        return builder.select(builder.fcmp_ordered(beats, early, late), early, late)
