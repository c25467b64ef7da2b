"""The same model, written another way.

These work on the generator's own text, and so share nothing with the trees that they test.
"""

import math
import re
from dataclasses import replace
from itertools import pairwise

from .features import STRATA_SHARES

_ARGUMENTS = r"(?:share|peers|contacts|moved)\([^()]*\)"


def everywhere(value, change):
    """With `change` applied to every piece of text, keys too."""
    if isinstance(value, dict):
        return {change(key): everywhere(item, change) for key, item in value.items()}
    if isinstance(value, list):
        return [everywhere(item, change) for item in value]
    return change(value) if isinstance(value, str) else value


def substituted(case, pattern, replacement):
    """In every formula of the model."""

    def change(text):
        return re.sub(pattern, replacement, text)

    keys = {key: everywhere(value, change) for key, value in case.definition.items()}
    named = case.definition["parameters"]
    keys["parameters"] = {name: everywhere(value, change) for name, value in named.items()}
    return case.changed(**keys)


def times(value, factor):
    if isinstance(value, list):
        return [times(item, factor) for item in value]
    return f"({value}) * {factor!r}" if isinstance(value, str) else value * factor


def renamed(case, names):
    def change(text):
        return re.sub(r"\b\w+\b(?!\()", lambda word: names.get(word[0], word[0]), text)

    case = replace(case, definition=everywhere(case.definition, change))
    return case.among(states=tuple(map(change, case.population.states)))


def reordered(case, dice):
    keys = {}
    for key in ("states", "parameters", "observables", "attributes"):
        # The order of a planned-behaviour model's states says who has adopted.
        if key in case.definition and not (key == "states" and case.has("planned")):
            keys[key] = dict(dice.shuffled(case.definition[key].items()))
    if case.has("flows"):
        keys["transitions"] = dice.shuffled(case.definition["transitions"])
    if "ties" in case.definition:
        keys["ties"] = case.definition["ties"][::-1]
    return case.changed(**keys)


def in_other_sizes(case, factor):
    """Every size is `factor` times as large. Observables stay as they were written."""
    sizes = "|".join([*case.states, "total"])

    def as_before(formula):
        if not isinstance(formula, str):
            return formula
        return re.sub(
            rf"{_ARGUMENTS}|\b({sizes})\b",
            lambda found: f"({found[1]} / {factor!r})" if found[1] else found[0],
            formula,
        )

    old = case.definition
    keys = {
        "states": {state: times(size, factor) for state, size in old["states"].items()},
        "parameters": {name: as_before(value) for name, value in old["parameters"].items()},
    }
    if case.has("flows"):
        keys["transitions"] = [
            move | {"rate": times(as_before(move["rate"]), 1 if "from" in move else factor)}
            if "rate" in move
            else move
            for move in old["transitions"]
        ]
    if "ties" in old:
        keys["ties"] = [rule | {"rate": as_before(rule["rate"])} for rule in old["ties"]]
    if "noise" in old:
        keys["noise"] = {state: times(as_before(sd), factor) for state, sd in old["noise"].items()}
    if case.has("planned_levers"):
        keys["policy"] = old["policy"] | {"income": old["policy"]["income"] * factor}
    return replace(case.changed(**keys), unit=case.unit * factor, agents_by_default=False)


def with_series_times(case, change):
    """With `change` applied to each time of its series."""
    for name, entry in case.definition.get("series", {}).items():
        case = case.adding("series", **{name: entry | {"times": list(map(change, entry["times"]))}})
    return case


def series_as_formulas(case):
    """Each series becomes a parameter, written with `if` or `clip` of `t`."""
    for name, entry in case.definition.get("series", {}).items():
        points = list(zip(entry["times"], entry["values"], strict=True))
        formula = repr(points[0][1])
        for (since, old), (until, new) in pairwise(points):
            if entry["between"] == "step":
                formula = f"if(t < {until}, {formula}, {new})"
            else:
                formula += f" + {new - old} * clip((t - {since}) / {until - since}, 0, 1)"
        case = case.adding("parameters", **{name: formula})
    return case.changed(series=None)


def shifted(case, delay):
    """Everything happens `delay` later. The parameter `onset` is a time, and moves too."""
    case = substituted(case, r"\b(t|onset)\b", rf"(\1 - {delay!r})")
    case = with_series_times(case, lambda time: time + delay)
    if case.population.timetable:
        case = case.among(origin=case.population.origin + delay)
    if "onset" in case.definition["parameters"]:
        case = case.adding("parameters", onset=case.definition["parameters"]["onset"] + delay)
    return case.changed(start=case.definition["start"] + delay, end=case.definition["end"] + delay)


def longer(after, factor):
    """A time in a state, or its distribution."""
    found = re.fullmatch(r"(gamma|weibull|lognormal|exponential)\((.*)\)", str(after))
    if not found:
        return times(after, factor)
    if found[1] == "lognormal":
        return f"lognormal(log({factor}) + {found[2]})"
    *shape, scale = found[2].split(", ")
    return f"{found[1]}({', '.join([*shape, times(scale, factor)])})"


def in_days(case):
    """A model in weeks, with time counted in days."""
    case = substituted(case, r"\bt\b", "(t / 7)")
    case = with_series_times(case, lambda time: 7 * time)
    if case.population.timetable:
        case = case.among(origin=7 * case.population.origin, pace=7 * case.population.pace)
    case = substituted(case, r"over = ([\d.]+)", lambda found: f"over = {7 * float(found[1])}")
    case = substituted(
        case, r"discount = ([\d.]+)", lambda found: f"discount = {float(found[1]) / 7}"
    )
    case = substituted(case, r"accumulated\(", "accumulated(1 / 7 * ")
    old, root = case.definition, 1 / math.sqrt(7)
    keys = {key: 7 * old[key] for key in ("start", "end", "step") if key in old}
    if case.has("flows"):
        keys["transitions"] = [
            move
            | ({"rate": times(move["rate"], 1 / 7)} if "rate" in move else {})
            | ({"after": longer(move["after"], 7)} if "after" in move else {})
            | ({"noise": move["noise"] * root} if "noise" in move else {})
            for move in old["transitions"]
        ]
    if "ties" in old:
        keys["ties"] = [rule | {"rate": times(rule["rate"], 1 / 7)} for rule in old["ties"]]
    if "noise" in old:
        keys["noise"] = {state: times(sd, root) for state, sd in old["noise"].items()}
    if "flows" in old.get("strata", ()):
        flows = [flow | {"rate": flow["rate"] / 7} for flow in old["strata"]["flows"]]
        keys["strata"] = old["strata"] | {"flows": flows}
    if "policy" in old:
        lengths = old["policy"].keys() & {"period", "income_every"}
        keys["policy"] = old["policy"] | {key: 7 * old["policy"][key] for key in lengths}
    return case.changed(time_unit="day", **keys)


def frozen(case):
    """With rates held as they are at the start, which is how R0 and equilibria take them."""
    case = series_as_formulas(case)
    return substituted(case, r"\bt\b", f"({case.definition['start']})")


def split(case, dice):
    """Into strata that differ in nothing but their size."""
    shares = dice.pick(*STRATA_SHARES[: 2 if case.has("network") else None])
    table = {"names": ["a", "b", "c"][: len(shares)]}
    if len(set(shares)) > 1 or dice.chance(0.5):
        table["shares"] = shares
    if dice.chance(0.6):
        table["contacts"] = [shares] * len(shares)
    for name, value in case.definition["parameters"].items():
        # Without `shares`, a size or an arrival that names a list is each stratum's own.
        if name in ("I0", "L", "mu") and "shares" not in table:
            continue
        if name in ("spread", "w"):  # Attributes and ties belong to no one stratum.
            continue
        if dice.chance(0.25) and not isinstance(value, str):
            case = case.adding("parameters", **{name: [value] * len(shares)})
    return case.changed(strata=table)
