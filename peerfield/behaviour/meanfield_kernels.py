"""The compiled steps of the planned-behaviour mean field."""

import math

from peerfield.model.behaviour import (
    CAP_OPINIONS,
    CONFIDENCE,
    CONVERGENCE,
    MEETING,
    NORM,
    OUTSIDE,
    OUTSIDE_NORM,
    REVERSIBLE,
    THRESHOLD,
)
from peerfield.support.arrays import Floats, Integers
from peerfield.support.jit import helper, kernel

_THRESHOLD_BAND = 0.02
PATH = 1 << 16


@kernel
def advance_types(
    traits: Floats,
    mass: Floats,
    degrees: Integers,
    mixed: bool,
    partners: Integers,
    met: Integers,
    path: Floats,
    opened: int,
    first_step: int,
    steps: int,
    topics: int,
    settings: Floats,
    support: Floats,
    payable: float,
    pulls: Floats,
    deciding: Floats,
    moves: Floats,
    work: Floats,
) -> float:
    """Returns how many adopters got support."""
    # Each person starts `meeting` meetings a step, and is drawn into as many.
    longest = 1 / (2 * settings[MEETING] * max(0.3, 6 * settings[CONVERGENCE] / topics) + 1e-9)
    paid, adopters = 0.0, _total(mass[1])
    everyone = _total(mass[0]) + adopters
    aided, unaided = work[0], work[1]
    span, last = (first_step, first_step), first_step + steps
    while span[1] < last and everyone > 0:
        # A lever's effect peaks at once and then fades, so the first strides after it are short.
        span = (span[1], min(span[1] + max(int(min(longest, 0.3 * (span[1] - opened))), 1), last))
        _converge(traits, partners, met, topics, settings, path, span, pulls, deciding)
        share = adopters / everyone
        gain = _switching(
            traits,
            mass,
            degrees,
            mixed,
            share,
            topics,
            settings,
            support,
            payable > paid,
            deciding,
            aided,
        )
        part = 1.0
        if 0 < payable - paid < gain:  # The money runs out within this stride.
            part = (payable - paid) / gain
            _switching(
                traits,
                mass,
                degrees,
                mixed,
                share,
                topics,
                settings,
                support,
                False,
                deciding,
                unaided,
            )
        paid = min(paid + gain, payable)
        gained = lost = 0.0
        for kind in range(len(degrees)):
            for k in range(degrees[kind] + 1):
                flow = (
                    aided[kind, k]
                    if part == 1
                    else part * aided[kind, k] + (1 - part) * unaided[kind, k]
                )
                mass[0, kind, k] -= flow
                mass[1, kind, k] += flow
                gained, lost = gained + max(flow, 0.0), lost + max(-flow, 0.0)
        _spread_news(
            mass,
            degrees,
            gained / max(everyone - adopters, 1e-300),
            lost / max(adopters, 1e-300),
            moves,
            unaided[0],
        )
        adopters += gained - lost
    return paid


@helper
def _total(mass: Floats) -> float:
    total = 0.0
    for kind in range(len(mass)):
        of_kind = 0.0
        for k in range(mass.shape[1]):
            of_kind += mass[kind, k]
        total += of_kind
    return total


@helper
def _converge(
    traits: Floats,
    partners: Integers,
    degrees: Integers,
    topics: int,
    settings: Floats,
    path: Floats,
    span: tuple[int, int],
    pulls: Floats,
    deciding: Floats,
) -> None:
    """Move opinions, and note each type's chance of a meeting that makes it decide."""
    steps, speed = span[1] - span[0], settings[CONVERGENCE]
    for kind in range(len(traits)):
        count = degrees[kind]
        for index in range(count):
            other, rate = partners[kind, index], settings[MEETING] / (count * topics)
            for topic in range(topics):
                gap = traits[other, topic] - traits[kind, topic]
                near = rate * (abs(gap) < settings[CONFIDENCE])
                for who, sign in ((kind, 1.0), (other, -1.0)):
                    pulls[who, 2 * topic] += sign * near * gap
                    pulls[who, 2 * topic + 1] += near * gap * gap
                    pulls[who, 2 * topics] += near
    for kind in range(len(traits)):
        for topic in range(topics):
            origin = (kind * topics + topic) * 7919
            wander = path[(origin + span[1]) % PATH] - path[(origin + span[0]) % PATH]
            change = steps * pulls[kind, 2 * topic] + wander * math.sqrt(pulls[kind, 2 * topic + 1])
            traits[kind, topic] += speed * change  # Clipping the noise at 1 would lose opinion.
        deciding[kind] = -math.expm1(-steps * pulls[kind, 2 * topics])
        for index in range(2 * topics + 1):
            pulls[kind, index] = 0


@helper
def _switching(
    traits: Floats,
    mass: Floats,
    degrees: Integers,
    mixed: bool,
    share: float,
    topics: int,
    settings: Floats,
    support: Floats,
    helped: bool,
    deciding: Floats,
    flows: Floats,
) -> float:
    """Fill `flows` with the net mass that adopts, by type and k. Returns all that adopts."""
    count, gain = len(support), 0.0
    for kind in range(len(traits)):
        bare = aided = -traits[kind, THRESHOLD]
        for aspect in range(count):
            value = traits[kind, aspect] + helped * support[aspect]
            aided += traits[kind, count + aspect] * (
                min(value, 1.0) if aspect >= topics or settings[CAP_OPINIONS] else value
            )
            bare += traits[kind, count + aspect] * traits[kind, aspect]
        each = traits[kind, NORM] / max(degrees[kind], 1)
        for k in range(degrees[kind] + 1):
            norm, whole = (
                traits[kind, NORM] * share if mixed else each * k,
                mass[0, kind, k] + mass[1, kind, k],
            )
            norm += settings[OUTSIDE] * (traits[kind, NORM] * settings[OUTSIDE_NORM] - norm)
            flow = max(
                whole * min((aided + norm) / _THRESHOLD_BAND + 0.5, 1.0) - mass[1, kind, k], 0.0
            )
            if settings[REVERSIBLE]:
                flow += min(
                    whole * max((bare + norm) / _THRESHOLD_BAND + 0.5, 0.0) - mass[1, kind, k], 0.0
                )
            flows[kind, k] = flow * deciding[kind]
            gain += max(flows[kind, k], 0.0)
    return gain


@helper
def _spread_news(
    mass: Floats, degrees: Integers, adopting: float, lapsing: float, moves: Floats, row: Floats
) -> None:
    """Each contact adopts or lapses as a random person does. `moves[degree, k, new k]` are the
    chances.
    """
    width = len(moves)
    for degree in range(width):
        for k in range(degree + 1):
            chances = moves[degree, k]
            chances[0] = 1
            for contact in range(degree):
                chance = min(1 - lapsing if contact < k else adopting, 1.0)
                chances[contact + 1] = 0
                for new in range(contact + 1, 0, -1):
                    chances[new] += chance * (chances[new - 1] - chances[new])
                chances[0] *= 1 - chance
    for state in range(2):
        for kind in range(len(degrees)):
            degree = degrees[kind]
            for new in range(degree, -1, -1):
                arriving = 0.0
                for k in range(degree + 1 if lapsing else new + 1):
                    arriving += mass[state, kind, k] * moves[degree, k, new]
                row[new] = arriving
            for k in range(degree + 1):
                mass[state, kind, k] = row[k]
