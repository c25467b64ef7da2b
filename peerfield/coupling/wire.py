"""One Link of a Collaboration at work: what it reads, and how that is converted and delayed."""

import math
from collections.abc import Mapping

import numpy as np

from peerfield.coupling.member import Member, formula_of
from peerfield.coupling.ports import Link, Unit, check_convertible
from peerfield.expressions.kinds import Kind, convert, is_of_a_subgroup, kind_of_formula
from peerfield.expressions.parser import parse
from peerfield.support.errors import PeerfieldError, warn


class Wire:
    def __init__(
        self,
        link: Link,
        kinds: Mapping[str, Kind],
        units: Mapping[str, Unit],
        owners: Mapping[str, tuple[Member, str]],
    ) -> None:
        """`kinds` are those of the outputs as they are read, and `units` those of the ports."""
        self.link = link
        self.receiver, self.input = owners[link.target]
        self._read = formula_of(link.source, kinds)
        self._wanted = units.get(link.target)
        self._kind: Kind = "other"
        self._sent = self._wanted or Unit("other", None)
        self.senders: list[Member] = []
        if not callable(link.source):
            tree, mentions = parse(str(link.source))
            names = [node.value for node in mentions if node.value in owners]
            self.senders = list(dict.fromkeys(owners[name][0] for name in names))
            total = f"{self.senders[0].name}.total" if len(self.senders) == 1 else None
            kind = kind_of_formula(tree, {**kinds, "t": "time"}, total)
            if tree.op == "name":
                self._from_port(kind, units.get(tree.value))
            else:
                self._from_formula(kind)
            for name in names if self.needs_people else ():
                _refuse_share_of_a_subgroup(name, *owners[name])
        self._times: list[float] = []
        self._values: list[float] = []

    def _from_port(self, kind: Kind, declared: Unit | None) -> None:
        """A declared unit converts an output of known kind, and tells what a plain number is."""
        self._kind = kind
        self._sent = declared or Unit(kind, None)
        if self._wanted:
            check_convertible(self.link.source, self._sent, self.link.target, self._wanted)

    def _from_formula(self, kind: Kind) -> None:
        """Unless its kind is certain, it is taken to be in the receiver's unit already."""
        if kind == "scaled" and self._sent.kind in ("share", "size"):
            warn(
                f"{self.link.source} is a multiple of persons, and goes to {self.link.target} as "
                "it is. To have it converted, link the persons and multiply in the receiver."
            )
        if kind not in ("other", "scaled") and self._sent.kind != "other":
            self._kind = "persons" if kind == "size" else kind
            self._sent = self._sent._replace(kind=self._kind)

    @property
    def needs_people(self) -> bool:
        """Whether it divides or multiplies by the senders' population."""
        kinds = {self._kind, self._sent.kind, self._wanted.kind if self._wanted else self._kind}
        return "share" in kinds and bool(kinds & {"persons", "size", "scaled"})

    def forget(self) -> None:
        self._times.clear()
        self._values.clear()

    def receive(self, values: Mapping[str, float], every: float) -> float:
        """A delayed link gives what was sent that long ago, and at first what was sent first."""
        value = self._converted(float(self._read(values)), values)
        if not self.link.delay:
            return value
        self._times.append(values["t"])
        self._values.append(value)
        value = float(np.interp(values["t"] - self.link.delay, self._times, self._values))
        needed = math.ceil(self.link.delay / every) + 2
        del self._times[:-needed], self._values[:-needed]
        return value

    def _converted(self, value: float, values: Mapping[str, float]) -> float:
        sent, wanted = self._sent, self._wanted or self._sent
        persons = sum(values[f"{member.name}.total"] for member in self.senders)

        def as_kind(value: float, have: Kind, want: Kind, member: Member) -> float:
            scale, name = member.level.persons_per_unit, str(self.link.source)
            total = persons / scale
            return float(convert(value, have, want, name=name, total=total, persons_per_unit=scale))

        have = sent.kind if self._kind == "other" else self._kind
        if have == "scaled":  # A Collaboration reads these in persons already.
            have = "persons"
        if have == "size" and self.senders:
            value, have = as_kind(value, have, "persons", self.senders[0]), "persons"
        if self._wanted is None and sent.kind == "size":
            return as_kind(value, have, "size", self.senders[0])
        if have == wanted.kind == "time":
            return float(self.receiver.own_time(value))
        want = "persons" if wanted.kind == "scaled" else wanted.kind
        return (
            as_kind(value, have, want, self.receiver)
            * (wanted.per_days or 1)
            / (sent.per_days or 1)
        )


def _refuse_share_of_a_subgroup(name: str, member: Member, variable: str) -> None:
    model = member.level.underlying_model
    if model is None or model.process.kinds.get(variable) != "share":
        return
    if is_of_a_subgroup(model.process.observables[variable], len(model.states)):
        raise PeerfieldError(
            f"{name} is a share of only some of the people, so it cannot be turned into persons. "
            "Link the size that it divides instead."
        )
