"""The level `degree`: approximate master equations (Gleeson 2011), for any model file.

It follows people by state, degree class and the number of their contacts in each state. A state
from which no rate that looks at contacts can be reached needs none of that, only its size.
The last unknowns are the vacant places of each degree class.
"""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from scipy.special import xlogy

from peerfield.core.features import Support
from peerfield.core.model_simulator import Runs
from peerfield.data.networks.network import Network
from peerfield.expressions.codegen import Compiled, slot
from peerfield.expressions.tree import Node, Program, leaves, rewrite
from peerfield.meanfield import support
from peerfield.meanfield.classes import degree_classes
from peerfield.meanfield.equations import of_unknowns, unknown
from peerfield.meanfield.neighbourhood import local_values, log_multinomial, splits
from peerfield.meanfield.ode import OdeSimulator
from peerfield.meanfield.solvers.faults import HUGE
from peerfield.meanfield.solvers.jumps import resolution, smooth_until, steadiness
from peerfield.meanfield.vacancies import Intake, intake
from peerfield.model.process import LOCAL
from peerfield.support import limits
from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError
from peerfield.support.progress import report_part
from peerfield.support.workers import stop_if_abandoned


class DegreeSimulator(OdeSimulator):
    name = "degree"
    support: ClassVar[Mapping[str, Support]] = support.DEGREE
    network: Network
    releases_gil = False
    costly = True

    def _sort_people(self) -> None:
        model, network, process = self.model, self.network, self.process
        count = len(model.states)
        self.classes = degree_classes(network)[0]
        followed = {
            move.source
            for move, rate in zip(process.moves, process.rates_among(network), strict=True)
            if leaves([rate], *LOCAL)
        }
        for _ in range(count):
            followed |= {move.source for move in process.moves if move.target in followed}
        steered = process.has_turnover or any(
            lever.kind == "move" for lever in model.interventions.levers
        )
        self.followed = [state for state in range(count) if steered or state in followed]
        size = len(self.followed) * sum(
            math.comb(int(degree) + count - 1, count - 1) for degree in self.classes.values
        )
        if size > limits.DEGREE_EQUATIONS:
            raise PeerfieldError(
                f"the level degree would need {size:,} equations for {count} states and "
                "degrees up to "
                f"{self.classes.values.max()}, over the limit of {limits.DEGREE_EQUATIONS:,}. Use "
                "pair or agents."
            )

    @cached_property
    def engine(self) -> Any:
        return _MasterEquations(self)

    def unknowns(self, sizes: Floats) -> Floats:
        spread = [
            np.outer(row[self.followed], self.engine.dealt(row / (row.sum() or 1))).ravel()
            for row in sizes
        ]
        vacant = np.zeros((len(sizes), len(self.classes.values)))
        return np.hstack([super().unknowns(sizes), np.array(spread), vacant])

    def trace(self, runs: Runs) -> None:
        """One row at a time, since each has so many unknowns."""
        constants, failures = self.engine.constants(runs.values, len(runs.initial)), {}
        for row in range(len(runs.initial)):
            one = slice(row, row + 1)
            for problem in self.engine.solve(
                constants[one],
                self.unknowns(runs.initial[one]),
                self.model.start,
                runs.times,
                runs.out[:, one],
            ).values():
                failures[row] = problem
        runs.failures = failures

    def shift(self, vector: Floats, source: int | None, target: int | None, amount: float) -> None:
        if source not in self.followed or target not in self.followed:
            raise PeerfieldError(
                "the level degree can move people only by a lever of the model, and cannot add or "
                "remove any. Use pair."
            )
        share = min(amount / (vector[source] or 1), 1 - 1e-12)
        people = vector[self.observer.traced : -len(self.classes.values)]
        people = people.reshape(len(self.followed), -1)
        old, new = map(self.followed.index, (source, target))
        people[new] += share * people[old]
        people[old] *= 1 - share
        people[:] = sparse.linalg.expm_multiply(
            -math.log1p(-share) * self.engine.relabel(source, target), people.T
        ).T
        super().shift(vector, source, target, amount)


class _MasterEquations:
    def __init__(self, simulator: DegreeSimulator) -> None:
        process, classes = simulator.process, simulator.classes
        self._process, self._followed, self._count = (
            process,
            simulator.followed,
            len(process.states),
        )
        self._first, self._tolerance = simulator.observer.traced, 100 * simulator.tolerance
        blocks = [splits(int(degree), self._count) for degree in classes.values]
        self._contacts = np.concatenate(blocks)
        self._ends = np.ascontiguousarray(self._contacts.T, float)
        self._log_ways = np.repeat(
            np.log(classes.shares), [len(block) for block in blocks]
        ) + log_multinomial(self._contacts)
        self._classes = classes
        self._class_of = np.repeat(np.arange(len(blocks)), [len(block) for block in blocks])
        self._turnover = [unknown(index) for index in range(4)]
        arriving, leaving, vacant, people = self._turnover
        self._intake = Program(intake(arriving, leaving, vacant, people, None))
        self._relabellings: dict[tuple[int, int], Any] = {}
        rates, kinds = (
            process.rates_among(simulator.network),
            [(state,) for state in range(self._count)],
        )
        self._local = {
            node: local_values(node, kinds, self._contacts, 1.0) for node in leaves(rates, *LOCAL)
        }
        rates = [*rates, *process.integrands]  # Evaluated, and watched for jumps, with the rates.
        self._rates, self._parameters = Program(rates), list(process.leaf_values({}))
        self._timed, self._steady_rates = (
            bool(leaves(rates, "time")),
            not leaves(rates, "time", "size", "share"),
        )
        self._jumps = Compiled(
            [
                steadiness(
                    rewrite(
                        of_unknowns(rates, self._count),
                        lambda node: slot("a", 0) if node.op in LOCAL else None,
                    )
                )
            ]
        )

    def constants(self, values: Mapping[Node, Any], rows: int) -> Floats:
        return (
            np.array([np.broadcast_to(values[node], rows) for node in self._parameters], float)
            .reshape(-1, rows)
            .T
        )

    def dealt(self, shares: Floats) -> Floats:
        """The chance of each degree and neighbourhood, when contacts' states are drawn by
        `shares`.
        """
        return np.asarray(np.exp(self._log_ways + xlogy(self._contacts, shares).sum(axis=1)))

    def relabel(self, old: int, new: int) -> Any:
        """The operator for each contact in the state `old` turning `new` at rate 1."""
        if (old, new) not in self._relabellings:
            contacts, each = self._contacts, np.eye(self._count, dtype=np.int64)
            able = np.flatnonzero(contacts[:, old])
            _, number = np.unique(
                np.vstack([contacts, contacts[able] - each[old] + each[new]]),
                axis=0,
                return_inverse=True,
            )
            place = np.empty(len(contacts), np.int64)
            place[number[: len(contacts)]] = np.arange(len(contacts))
            arriving = sparse.csr_array(
                (self._ends[old, able], (place[number[len(contacts) :]], able)),
                shape=(len(contacts),) * 2,
            )
            self._relabellings[old, new] = (arriving - sparse.diags_array(self._ends[old])).tocsr()
        return self._relabellings[old, new]

    def _rates_at(self, t: float, sizes: Floats, values: dict[Node, Any]) -> list[Any]:
        sizes = np.maximum(sizes, 0)
        for node in self._rates.inputs:
            if node.op in ("size", "share"):
                values[node] = sizes[list(node.value)].sum() / (
                    (sizes.sum() or 1) if node.op == "share" else 1
                )
            elif node.op == "time":
                values[node] = t
        return self._rates.on_arrays(values)

    def _seat_newcomers(
        self, y: Floats, people: Floats, rates: list[Any], slopes: Floats
    ) -> Floats:
        """The share of newcomers in each class. Also fills in the slopes of the vacant places."""
        shares = self._classes.shares
        if len(shares) == 1 or not self._process.has_turnover:
            return shares
        arriving = 0.0
        leaving = np.zeros(len(shares))
        for (source, target, *_), rate in zip(self._process.moves, rates, strict=False):
            if source is None:
                arriving += float(rate)
            elif target is None:
                leaving += np.bincount(self._class_of, rate * people[source])
        vacant = np.maximum(y[-len(shares) :], 0)
        totals = (arriving, leaving.sum(), vacant.sum(), y[: self._count].sum())
        given = dict(zip(self._turnover, map(float, totals), strict=True))
        rule = Intake(*self._intake.on_floats([given[node] for node in self._intake.inputs]))
        refilled = rule.refilled(vacant, leaving)
        slopes[-len(shares) :] = leaving - refilled
        return (refilled + rule.copies * shares) / arriving if arriving > 0 else shares

    def _slopes(self, y: Floats, rates: list[Any]) -> Floats:
        count, row_of = self._count, {state: row for row, state in enumerate(self._followed)}
        own_unknowns = slice(self._first, -len(self._classes.values))
        people = y[own_unknowns].reshape(len(row_of), len(self._contacts))
        slopes = np.zeros_like(y)
        mix = self._seat_newcomers(y, people, rates, slopes)
        change, arcs = (
            slopes[own_unknowns].reshape(people.shape),
            np.maximum(people @ self._ends.T, 1e-300),
        )
        # turning[own, old, new]: the rate at which one contact of a person in `own` turns from
        # `old` to `new`.
        turning, totals = np.zeros((count, count, count)), []
        for (source, target, *_), rate in zip(self._process.moves, rates, strict=False):
            if source is None:
                total = rate
                flow = rate * self.dealt(arcs.sum(axis=1) / arcs.sum())
                flow *= (mix / self._classes.shares)[self._class_of]
                turning[:, :, target] += rate * (mix @ self._classes.values) / arcs.sum()
            elif source not in row_of:
                total, flow = rate * y[source], 0
                turning[:, source, target] += rate
            else:
                flow = rate * people[row_of[source]]
                total, ends = flow.sum(), np.maximum(self._ends @ flow, 0)
                change[row_of[source]] -= flow
                # One who leaves is replaced, for each of their contacts, by another of those.
                becomes = ends / (ends.sum() or 1) if target is None else np.eye(count)[target]
                turning[:, source] += np.outer(
                    np.minimum(ends / arcs[row_of[source]], np.max(rate)), becomes
                )
            if target in row_of:
                change[row_of[target]] += flow
            for state, sign in ((source, -1), (target, 1)):
                if state is not None:
                    slopes[state] += sign * total
            totals.append(total)
        for old, new in zip(
            *np.nonzero(turning.any(axis=0) & ~np.eye(count, dtype=bool)), strict=True
        ):
            for own, row in row_of.items():
                change[row] += turning[own, old, new] * (self.relabel(old, new) @ people[row])
        counted = [sum(totals[move] for move in moves) for moves in self._process.counters]
        slopes[count : self._first] = [*counted, *rates[len(totals) :]]
        return slopes

    def solve(
        self, constants: Floats, unknowns: Floats, start: float, times: Floats, out: Floats
    ) -> dict[int, str]:
        try:
            self._solve(
                dict(zip(self._parameters, constants[0], strict=True)) | self._local,
                unknowns[0],
                start,
                times,
                out[:, 0],
            )
        except PeerfieldError as error:
            return {0: str(error)}
        return {}

    def _solve(
        self, values: dict[Node, Any], y: Floats, start: float, times: Floats, out: Floats
    ) -> None:
        from scipy.integrate import RK45

        def checked_rates(t: float, y: Floats) -> list[Any]:
            rates = self._rates_at(t, y[: self._count], values)
            for move, rate in enumerate(rates[: len(self._process.moves)]):
                if not (np.min(rate) > -1e-7 and np.max(rate) < math.inf):
                    raise PeerfieldError(
                        self._process.bad_rate(
                            move, float(np.min(rate) if np.min(rate) < 0 else np.max(rate)), t
                        )
                    )
            return rates

        t, end, fixed, scratch = start, times[-1], checked_rates(start, y), np.zeros(1)
        accuracy = {
            "rtol": self._tolerance,
            "atol": 1e-4 * self._tolerance * (y[: self._count].sum() or 1),
        }
        while True:
            out[:, times >= t - 4 * resolution(start, end)] = np.maximum(y[: len(out), None], 0)
            if t >= end:
                return
            stop = smooth_until(
                self._jumps.addresses[0], self._jumps.constants(values, 1)[0], t, end, scratch
            )
            solver = RK45(
                lambda t, y: self._slopes(
                    y, fixed if self._steady_rates else self._rates_at(t, y[: self._count], values)
                ),
                *(t, y.copy(), stop),
                max_step=(end - start) / 200 if self._timed else math.inf,
                **accuracy,
            )
            while solver.status == "running":
                stop_if_abandoned()
                solver.step()
                if (
                    solver.status == "failed"
                    or not solver.y.max() < HUGE
                    or solver.nfev > limits.STEPS // 10
                ):
                    raise PeerfieldError(
                        f"the equations blow up or are too stiff near time {solver.t:.6g}. Check "
                        "the rates, or use pair."
                    )
                if not self._steady_rates:
                    checked_rates(solver.t, solver.y)
                for index in np.flatnonzero((times > solver.t_old) & (times <= solver.t)):
                    out[:, index] = np.maximum(solver.dense_output()(times[index])[: len(out)], 0)
                report_part((solver.t - start) / (end - start))
            y[:], t = solver.y, stop + 2 * resolution(start, end)
