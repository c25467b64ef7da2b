"""Where two sets of records differ."""

from itertools import zip_longest

import numpy as np


def differences(stored, records, names):
    """Yield the kind of difference, the case and a description."""
    for name in stored.keys() - set(names):
        yield "cases", name, "is in the file, but no longer exists"
    for name, new in records.items():
        if name not in stored:
            yield "cases", name, "is not in the file"
            continue
        for kind, describe in KINDS.items():
            if detail := describe(stored[name][kind], new[kind]):
                yield kind, name, detail


def in_numbers(old, new):
    if old.keys() != new.keys():
        return f"only one side has {sorted(old.keys() ^ new.keys())[:5]}"
    gaps = {}
    for path in old:
        if old[path]["shape"] != new[path]["shape"]:
            return f"{path} had the shape {old[path]['shape']}, and now {new[path]['shape']}"
        # A float's repr is exact, and tells -0.0 from 0.0 and 1 from 1.0. All NaNs are alike.
        if repr(old[path]["values"]) != repr(new[path]["values"]):
            gaps[path] = largest_gap(old[path]["values"], new[path]["values"])
    if not gaps:
        return None
    worst = max(gaps, key=gaps.get)
    return f"{len(gaps)} of {len(old)} arrays differ; largest gap {gaps[worst]:.3g} in {worst}"


def largest_gap(old, new):
    """A NaN on one side only is an infinite gap."""
    gaps = [abs(a - b) for a, b in zip(old, new, strict=True) if repr(a) != repr(b)]
    return max(np.inf if np.isnan(gap) else gap for gap in gaps)


def in_texts(old, new):
    changed = [path for path in old | new if old.get(path) != new.get(path)]
    if not changed:
        return None
    first = changed[0]
    return f"{len(changed)} differ; {first} {change(old.get(first), new.get(first))}"


def in_warnings(old, new):
    for number, (before, after) in enumerate(zip_longest(old, new), 1):
        if before != after:
            return f"warning {number} {change(before, after)}"
    return None


def change(old, new):
    """Quote two texts from just before where they part."""
    pairs = enumerate(zip_longest(old or "", new or ""))
    parting = next((index for index, (a, b) in pairs if a != b), 0)
    start = max(parting - 40, 0)
    window = slice(start, start + 160)
    return f"was {old and old[window]!r}, and is {new and new[window]!r}"


KINDS = {"numbers": in_numbers, "texts": in_texts, "warnings": in_warnings}
