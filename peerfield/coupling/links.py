"""The links of a Collaboration: what each reads, and how that is converted and delayed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from peerfield.coupling.formulas import Formula, formula_of
from peerfield.coupling.ports import Port, Unit, check_convertible
from peerfield.coupling.submodel import Submodel
from peerfield.expressions.kinds import Kind, convert, is_of_a_subgroup, kind_of_formula
from peerfield.expressions.parser import parse
from peerfield.support.errors import PeerfieldError, warn


@dataclass(frozen=True)
class Link:
    """In a `Collaboration`, feeds one level's input from the levels' outputs.

    Parameters
    ----------
    source : str or callable
        An output such as "young.I"; an expression of outputs and `t`, with sizes in persons; or a
        function of a dictionary of them.
    target : str
        The input, such as "old.pressure". Only one link may feed it.
    delay : float
        The input gets what was sent so long ago, in the system's time unit. Until then it gets the
        first value.

    Examples
    --------
    >>> levels = {"a": pf.level("sir", agents=1000), "b": pf.level("sir", agents=1000)}
    >>> pair = pf.Collaboration(levels, [pf.Link("10 * a.I / a.total", "b.beta")], every=1)
    >>> pair.advance(1)
    >>> round(pair["b"].inputs["beta"], 3)
    0.2
    """

    source: str | float | Formula
    target: str
    delay: float = 0.0


class ConnectedLink:
    """A Link, checked against a Collaboration's ports, with the values that it has sent."""

    def __init__(
        self,
        link: Link,
        kinds: Mapping[str, Kind],
        units: Mapping[str, Unit],
        ports: Mapping[str, Port],
    ) -> None:
        """`kinds` are those of the outputs as they are read, and `units` those declared."""
        self.link = link
        self.target = ports[link.target]
        self.senders: list[Submodel] = []
        """The levels that the source names. Those of a function are unknown."""
        self._read = formula_of(link.source, kinds)
        self._read_kind: Kind = "other"
        self._wanted_unit = units.get(link.target)
        self._sent_unit = self._wanted_unit or Unit("other")
        self._sent_times: list[float] = []
        self._sent_values: list[float] = []
        if not callable(link.source):
            self._infer_source(str(link.source), kinds, units, ports)

    def _infer_source(
        self,
        source: str,
        kinds: Mapping[str, Kind],
        units: Mapping[str, Unit],
        ports: Mapping[str, Port],
    ) -> None:
        """Find the senders, the kind of what is read, and the unit in which it is sent."""
        tree, mentions = parse(source)
        outputs = [node.value for node in mentions if node.value in ports]
        self.senders = list(dict.fromkeys(ports[name].submodel for name in outputs))
        total = f"{self.senders[0].name}.total" if len(self.senders) == 1 else None
        kind = kind_of_formula(tree, {**kinds, "t": "time"}, total)
        if tree.op == "name":
            self._send_output(source, kind, units.get(tree.value))
        else:
            self._send_expression(source, kind)
        if self.needs_people:
            for name in outputs:
                _refuse_share_of_a_subgroup(name, ports[name])

    def _send_output(self, source: str, kind: Kind, declared: Unit | None) -> None:
        """A declared unit converts an output of known kind, and tells what a plain number is."""
        self._read_kind = kind
        self._sent_unit = declared or Unit(kind)
        if self._wanted_unit:
            check_convertible(source, self._sent_unit, self.link.target, self._wanted_unit)

    def _send_expression(self, source: str, kind: Kind) -> None:
        """Unless its kind is certain, it is taken to be in the receiver's unit already."""
        if kind == "scaled" and self._sent_unit.kind in ("share", "size"):
            warn(
                f"{source} is a multiple of persons, and goes to {self.link.target} as "
                "it is. To have it converted, link the persons and multiply in the receiver."
            )
        if kind not in ("other", "scaled") and self._sent_unit.kind != "other":
            self._read_kind = "persons" if kind == "size" else kind
            self._sent_unit = self._sent_unit._replace(kind=self._read_kind)

    @property
    def needs_people(self) -> bool:
        """Whether it divides or multiplies by the senders' population."""
        kinds = {self._read_kind, self._sent_unit.kind}
        if self._wanted_unit:
            kinds.add(self._wanted_unit.kind)
        return "share" in kinds and not kinds.isdisjoint({"persons", "size", "scaled"})

    def reset(self) -> None:
        self._sent_times.clear()
        self._sent_values.clear()

    def transmit(self, outputs: dict[str, float], every: float) -> float:
        """The input's value at this exchange. The next one comes after `every`."""
        value = self._converted(float(self._read(outputs)), outputs)
        delay = self.link.delay
        if not delay:
            return value
        self._sent_times.append(outputs["t"])
        self._sent_values.append(value)
        delayed = float(np.interp(outputs["t"] - delay, self._sent_times, self._sent_values))
        still_needed = math.ceil(delay / every) + 2  # Those within the delay, and one at each end.
        del self._sent_times[:-still_needed]
        del self._sent_values[:-still_needed]
        return delayed

    def _converted(self, value: float, outputs: Mapping[str, float]) -> float:
        sent = self._sent_unit
        wanted = self._wanted_unit or sent
        receiver = self.target.submodel
        population = sum(outputs[f"{sender.name}.total"] for sender in self.senders)

        def as_kind(value: float, have: Kind, want: Kind, units_of: Submodel) -> float:
            name = str(self.link.source)
            scale = units_of.level.persons_per_unit
            total = population / scale
            return float(convert(value, have, want, name=name, total=total, persons_per_unit=scale))

        have = sent.kind if self._read_kind == "other" else self._read_kind
        if have == "scaled":  # A Collaboration reads these in persons already.
            have = "persons"
        if have == "size" and self.senders:
            value = as_kind(value, "size", "persons", self.senders[0])
            have = "persons"
        if self._wanted_unit is None and sent.kind == "size":
            return as_kind(value, have, "size", self.senders[0])
        if have == wanted.kind == "time":
            return float(receiver.own_time(value))
        want = "persons" if wanted.kind == "scaled" else wanted.kind
        value = as_kind(value, have, want, receiver)
        return value * (wanted.per_days or 1) / (sent.per_days or 1)


def _refuse_share_of_a_subgroup(name: str, port: Port) -> None:
    model = port.submodel.level.underlying_model
    if model is None or model.process.kinds.get(port.name) != "share":
        return
    if is_of_a_subgroup(model.process.observables[port.name], len(model.states)):
        raise PeerfieldError(
            f"{name} is a share of only some of the people, so it cannot be turned into persons. "
            "Link the size that it divides instead."
        )
