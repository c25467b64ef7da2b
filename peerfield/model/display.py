"""A model's equations as text, in the modeller's own words."""

import re
from collections.abc import Sequence

from peerfield.model.schema import ModelTable, SeriesTable, Transition
from peerfield.model.series import time_text
from peerfield.model.tie_rules import rule_label


def formula_text(formula: float | str) -> str:
    return " ".join(formula.split()) if isinstance(formula, str) else f"{formula:g}"


def _factor(formula: float | str) -> str:
    """The formula, in brackets unless it binds as tightly as a product."""
    text = formula_text(formula)
    outside = text
    while "(" in outside:
        outside = re.sub(r"\([^()]*\)", "", outside)
    return f"({text})" if re.search(r"[-+<>=]|\b(and|or|not)\b", outside) else text


def pace_text(move: Transition) -> str:
    """Its rate, or when it happens."""
    if move.rate is None:
        return f"after {formula_text(move.after or 0.0)}"
    return formula_text(move.rate)


def _term(move: Transition, state: str) -> str:
    """What the transition adds to this state's change, with its sign."""
    sign = "+" if move.target == state else "-"
    if move.rate is None:
        return f"{sign} [out of {move.source} {pace_text(move)}]"
    term = f"{sign} {_factor(move.rate)}"
    return f"{term} * {move.source}" if move.source else term


def state_equations(table: ModelTable, transitions: Sequence[Transition]) -> list[str]:
    """A line for each state."""
    lines = []
    for state in table.states:
        touching = [move for move in transitions if state in (move.source, move.target)]
        terms = [_term(move, state) for move in touching]
        change = " ".join(terms).removeprefix("+ ") or "0"
        if table.step is None:
            lines.append(f"d{state}/dt = {change}")
        else:
            lines.append(f"{state}(t + step) = {state} + step * ({change})")
    return lines


def _series_text(entry: SeriesTable) -> str:
    shape = "in steps" if entry.between == "step" else "joined by lines"
    span = f"from {time_text(entry.times[0])} to {time_text(entry.times[-1])}"
    credit = f" ({entry.credit})" if entry.credit else ""
    return f"a series of {len(entry.times):,} value(s) {span}, {shape}{credit}"


def definitions(table: ModelTable) -> list[str]:
    """A line for the step, and for each series, named formula, rule and row of a contact matrix."""
    lines = []
    if table.step is not None:
        lines.append(f"step = {formula_text(table.step)}")
    lines += [f"{name} = {_series_text(entry)}" for name, entry in table.series.items()]
    named = {name: entry.value for name, entry in table.parameters.items()}
    named |= table.attributes
    named |= {name: entry.value for name, entry in table.observables.items()}
    lines += [
        f"{name} = {formula_text(text)}" for name, text in named.items() if isinstance(text, str)
    ]
    lines += [
        f"{state} starts with the highest {formula_text(score)}"
        for state, score in table.seeding.items()
    ]
    lines += [
        f"ties: {rule_label(rule)}, at the rate {formula_text(rule.rate)}" for rule in table.ties
    ]
    if table.stratified and table.stratified.contacts:
        lines += [
            f"contacts of {name} = {', '.join(map(formula_text, row))}"
            for name, row in zip(table.stratified.names, table.stratified.contacts, strict=True)
        ]
    return lines
