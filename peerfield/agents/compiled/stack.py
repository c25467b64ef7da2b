"""Many populations in one block of memory, so that one call of a kernel can go through them all.

Each row of the block holds all the arrays that one run changes, end to end. A kernel is handed the
`Population` of one row, and `slide`s it on to the next. What no run changes is held only once.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import cgutils, types
from numba.extending import intrinsic
from numpy.typing import NDArray

from peerfield.agents.compiled.population import Population
from peerfield.support.arrays import Integers

_WORD = 8  # Bytes. Every array begins at a multiple of it.
_CACHE_LINE = 64  # Bytes. A row is a multiple of it.


class Stack:
    """`rows` populations that begin as `blank`, each with its `own` arrays and sharing the rest."""

    def __init__(self, blank: Population, own: list[str], rows: int) -> None:
        self._blank = blank
        self._offsets = {}
        length = 0
        for name, array in blank._asdict().items():
            if name in own:
                self._offsets[name] = length
                length += -(-array.nbytes // _WORD) * _WORD
        length += _CACHE_LINE - length % _CACHE_LINE
        self.strides: Integers = np.array([length * (name in own) for name in blank._fields])
        """By field: the bytes from one row's array to the next one's."""
        self.outgrown = np.zeros(rows, bool)
        """The rows that needed more room. A kernel cannot slide to those."""
        self._enlarged: dict[int, dict[str, NDArray[Any]]] = {}
        self._block = np.zeros((rows, length // _WORD), np.int64)
        self._find_arrays()
        for name, arrays in self.arrays.items():
            arrays[0] = blank._asdict()[name]
        self._block[1:] = self._block[0]

    def _find_arrays(self) -> None:
        self.arrays: dict[str, NDArray[Any]] = {}
        """Views of the block, with the row as their first axis."""
        blank = self._blank._asdict()
        for name, offset in self._offsets.items():
            shape = (len(self._block), *blank[name].shape)
            strides = (self._block.shape[1] * _WORD, *np.empty_like(blank[name], order="C").strides)
            self.arrays[name] = np.ndarray(shape, blank[name].dtype, self._block, offset, strides)
        self.first = self._blank._replace(**self._in_block(0))
        """From which a kernel slides."""

    def __getstate__(self) -> dict[str, Any]:
        """A copied view would be a view no more."""
        return {key: value for key, value in vars(self).items() if key not in ("arrays", "first")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._find_arrays()

    def _in_block(self, row: int) -> dict[str, Any]:
        return {name: arrays[row] for name, arrays in self.arrays.items()}

    def population(self, row: int) -> Population:
        return self._blank._replace(**(self._in_block(row) | self._enlarged.get(row, {})))

    def select(self, rows: Integers) -> None:
        """Keep these rows, each as often as it is named."""
        self._block = self._block[rows]
        self.outgrown = self.outgrown[rows]
        self._enlarged = {
            row: {name: array.copy() for name, array in self._enlarged[rows[row]].items()}
            for row in np.flatnonzero(self.outgrown).tolist()
        }
        self._find_arrays()

    def keep(self, row: int, population: Population) -> None:
        """Hold on to any arrays of a row's population that have grown."""
        if len(population.state) > len(self._blank.state):
            self.outgrown[row] = True
            self._enlarged[row] = {
                name: array
                for name, array in population._asdict().items()
                if name in self.arrays and array.shape != self.arrays[name].shape[1:]
            }


def _slide(context: Any, reference: Any, strides: Any, rows: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        steps = context.make_array(strides)(context, builder, arguments[1]).data
        for field, kind in enumerate(reference.tuple_type.types):
            if isinstance(kind, types.Array):
                position = context.data_model_manager[kind].get_field_position("data")
                data = cgutils.gep_inbounds(builder, arguments[0], 0, field, position)
                step = builder.load(cgutils.gep_inbounds(builder, steps, field))
                old = builder.load(data)
                start = builder.bitcast(old, cgutils.voidptr_t)
                new = builder.gep(start, [builder.mul(step, arguments[2])])
                builder.store(builder.bitcast(new, old.type), data)
        return context.get_dummy_value()

    return types.void(reference, strides, types.int64), generate


slide: Callable[[Population, Integers, int], None] = intrinsic(_slide)
"""slide(population, strides, rows): in a kernel, move what `refer` gave so many rows on."""
