"""Kernels of the planned-behaviour mean field.

The agents that it approximates are those of Vinyals and others (2023). The population is a set of
*types*, each with its own traits and a few partner types. A type's mass is split by whether it has
adopted and by k, its number of adopting contacts. Time goes in *strides* of several steps, and in
each of them:

1. Opinions drift towards those of partners within the confidence bound, and diffuse with the
   variance of the meetings, along a fixed Brownian path.
2. Mass whose intention exceeds its threshold adopts, with the chance that it has had a meeting.
   If adoption is reversible, mass below its threshold lapses likewise.
3. Each contact adopts or lapses as a random person did, which moves mass in k.

The arrays are the fields of `Types`, `Conditions` and `Workspace`, and are described there.
"""

import math
from typing import NamedTuple

import numpy as np

from peerfield.model.behaviour import (
    ADOPTED,
    CAP_OPINIONS,
    CONFIDENCE,
    CONVERGENCE,
    MEETING,
    NORM,
    OUTSIDE,
    OUTSIDE_NORM,
    REVERSIBLE,
    THRESHOLD,
    WAITING,
)
from peerfield.support.arrays import Floats, Integers
from peerfield.support.jit import helper, inlined, kernel

PATH_STEPS = 1 << 16
_PATH_SPACING = 7919  # A prime, so that the points from which opinions set out are spread evenly.
_THRESHOLD_BAND = 0.02  # A type stands for thresholds spread evenly over this width.

# A stride holds at most 1 / 0.3 meetings a person, and closes at most 1 / 6 of a gap in opinion.
_STRIDES_A_MEETING = 0.3
_STRIDES_TO_CONVERGE = 6
_STRIDE_OF_TIME_SINCE_LEVER = 0.3

# These keep a divisor above zero.
_LEAST_RATE = 1e-9
LEAST_MASS = 1e-300


class Types(NamedTuple):
    """One population."""

    traits: Floats
    """By type and trait: see `model/behaviour.py`."""
    mass: Floats
    """Persons by state, type and k."""
    degrees: Integers
    """By type: its number of contacts, which is the largest k. 0 under homogeneous mixing."""
    mixed: bool
    partners: Integers
    """By type: the types whom it meets."""
    partner_counts: Integers
    """By type: how many of those count."""
    path: Floats
    """A closed Brownian path of `PATH_STEPS` steps."""


class Conditions(NamedTuple):
    """What holds from `first_step` up to `last_step`."""

    first_step: int
    last_step: int
    period_step: int
    """The step at which this period opened, and levers were applied."""
    topics: int
    settings: Floats
    """See `model/behaviour.py`."""
    support: Floats
    """By aspect: what support adds."""
    payable: float
    """For how many adopters the budget can pay support."""


class Workspace(NamedTuple):
    """Scratch arrays."""

    moments: Floats
    """By type, and for one step: the sum of the gaps in opinion that it meets and of their squares,
    for each topic in turn, and last the number of such meetings. Zero between strides.
    """
    deciding: Floats
    """By type: the chance of a meeting in this stride that makes it decide."""
    supported: Floats
    """By type and k: the net mass that adopts in this stride while there is support."""
    unsupported: Floats
    """The same without support."""
    k_chances: Floats
    """By degree, k and new k: the chance of that change in this stride."""
    new_mass: Floats
    """By k, for one type."""


def new_workspace(types: Types, topics: int) -> Workspace:
    _, count, width = types.mass.shape
    return Workspace(
        moments=np.zeros((count, 2 * topics + 1)),
        deciding=np.zeros(count),
        supported=np.zeros((count, width)),
        unsupported=np.zeros((count, width)),
        k_chances=np.zeros((width, width, width)),
        new_mass=np.zeros(width),
    )


@kernel
def advance_types(types: Types, conditions: Conditions, workspace: Workspace) -> float:
    """Take the steps. Returns how many adopters got support."""
    payable = conditions.payable
    paid = 0.0
    adopters = _total(types.mass[ADOPTED])
    everyone = _total(types.mass[WAITING]) + adopters
    step = conditions.first_step
    while step < conditions.last_step and everyone > 0:
        end = _stride_end(conditions, step)
        _add_up_meetings(types, conditions, workspace.moments)
        _move_opinions(types, conditions, workspace, step, end)
        step = end

        share = adopters / everyone
        deciding = workspace.deciding
        gain = _fill_flows(types, conditions, deciding, share, payable > paid, workspace.supported)
        supported_part = 1.0
        if 0 < payable - paid < gain:  # The money runs out within this stride.
            supported_part = (payable - paid) / gain
            _fill_flows(types, conditions, deciding, share, False, workspace.unsupported)
        paid = min(paid + gain, payable)
        gained, lost = _apply_flows(types, workspace, supported_part)

        adopting = gained / max(everyone - adopters, LEAST_MASS)
        lapsing = lost / max(adopters, LEAST_MASS)
        _fill_k_chances(workspace.k_chances, adopting, lapsing)
        _move_in_k(types, workspace, lapsing != 0)
        adopters += gained - lost
    return paid


@helper
def _total(mass: Floats) -> float:
    total = 0.0
    for type_ in range(len(mass)):
        of_type = 0.0
        for k in range(mass.shape[1]):
            of_type += mass[type_, k]
        total += of_type
    return total


@inlined
def _stride_end(conditions: Conditions, step: int) -> int:
    settings = conditions.settings
    meetings_a_step = 2 * settings[MEETING]  # Each person is drawn into as many as they start.
    to_converge = _STRIDES_TO_CONVERGE * settings[CONVERGENCE] / conditions.topics
    longest = 1 / (meetings_a_step * max(_STRIDES_A_MEETING, to_converge) + _LEAST_RATE)
    # A lever's effect peaks at once and then fades, so the first strides after it are short.
    after_lever = _STRIDE_OF_TIME_SINCE_LEVER * (step - conditions.period_step)
    length = max(int(min(longest, after_lever)), 1)
    return min(step + length, conditions.last_step)


@helper
def _add_up_meetings(types: Types, conditions: Conditions, moments: Floats) -> None:
    traits = types.traits
    settings = conditions.settings
    topics = conditions.topics
    for type_ in range(len(traits)):
        count = types.partner_counts[type_]
        for index in range(count):
            other = types.partners[type_, index]
            rate = settings[MEETING] / (count * topics)
            for topic in range(topics):
                gap = traits[other, topic] - traits[type_, topic]
                heeded = rate if abs(gap) < settings[CONFIDENCE] else 0.0
                for who, sign in ((type_, 1.0), (other, -1.0)):
                    moments[who, 2 * topic] += sign * heeded * gap
                    moments[who, 2 * topic + 1] += heeded * gap * gap
                    moments[who, 2 * topics] += heeded


@helper
def _move_opinions(
    types: Types, conditions: Conditions, workspace: Workspace, start: int, end: int
) -> None:
    """Use up `moments`, and fill `deciding`."""
    moments = workspace.moments
    path = types.path
    topics = conditions.topics
    convergence = conditions.settings[CONVERGENCE]
    steps = end - start
    for type_ in range(len(types.traits)):
        for topic in range(topics):
            origin = (type_ * topics + topic) * _PATH_SPACING
            noise = path[(origin + end) % PATH_STEPS] - path[(origin + start) % PATH_STEPS]
            drift = steps * moments[type_, 2 * topic]
            diffusion = noise * math.sqrt(moments[type_, 2 * topic + 1])
            # Not clipped at 1, which would lose opinion.
            types.traits[type_, topic] += convergence * (drift + diffusion)
        workspace.deciding[type_] = -math.expm1(-steps * moments[type_, 2 * topics])
        for index in range(2 * topics + 1):
            moments[type_, index] = 0


@helper
def _fill_flows(
    types: Types,
    conditions: Conditions,
    deciding: Floats,
    adopted_share: float,
    supported: bool,
    flows: Floats,
) -> float:
    """Fill `flows` with the net mass that adopts, by type and k. Returns all that adopts."""
    traits = types.traits
    mass = types.mass
    settings = conditions.settings
    aspects = len(conditions.support)
    gain = 0.0
    for type_ in range(len(traits)):
        # By how much intention exceeds the threshold, before the norm. Adopters get no support.
        excess_to_adopt = -traits[type_, THRESHOLD]
        excess_to_stay = excess_to_adopt
        for aspect in range(aspects):
            extra = conditions.support[aspect] if supported else 0.0
            value = traits[type_, aspect] + extra
            if aspect >= conditions.topics or settings[CAP_OPINIONS]:
                value = min(value, 1.0)
            weight = traits[type_, aspects + aspect]
            excess_to_adopt += weight * value
            excess_to_stay += weight * traits[type_, aspect]

        norm_weight = traits[type_, NORM]
        weight_a_contact = norm_weight / max(types.degrees[type_], 1)
        for k in range(types.degrees[type_] + 1):
            norm = norm_weight * adopted_share if types.mixed else weight_a_contact * k
            norm += settings[OUTSIDE] * (norm_weight * settings[OUTSIDE_NORM] - norm)
            adopters = mass[ADOPTED, type_, k]
            everyone = mass[WAITING, type_, k] + adopters
            would_adopt = min((excess_to_adopt + norm) / _THRESHOLD_BAND + 0.5, 1.0)
            flow = max(everyone * would_adopt - adopters, 0.0)
            if settings[REVERSIBLE]:
                would_stay = max((excess_to_stay + norm) / _THRESHOLD_BAND + 0.5, 0.0)
                flow += min(everyone * would_stay - adopters, 0.0)
            flows[type_, k] = flow * deciding[type_]
            gain += max(flows[type_, k], 0.0)
    return gain


@helper
def _apply_flows(types: Types, workspace: Workspace, supported_part: float) -> tuple[float, float]:
    """Returns the mass that adopted, and the mass that lapsed."""
    gained = 0.0
    lost = 0.0
    for type_ in range(len(types.degrees)):
        for k in range(types.degrees[type_] + 1):
            flow = workspace.supported[type_, k]
            if supported_part != 1:
                flow = (
                    supported_part * flow + (1 - supported_part) * workspace.unsupported[type_, k]
                )
            types.mass[WAITING, type_, k] -= flow
            types.mass[ADOPTED, type_, k] += flow
            gained += max(flow, 0.0)
            lost += max(-flow, 0.0)
    return gained, lost


@helper
def _fill_k_chances(k_chances: Floats, adopting: float, lapsing: float) -> None:
    """The distribution of the new k, by convolving one contact's chance after another."""
    for degree in range(len(k_chances)):
        for k in range(degree + 1):
            chances = k_chances[degree, k]
            chances[0] = 1
            for contact in range(degree):
                ends_adopted = 1 - lapsing if contact < k else adopting
                ends_adopted = min(ends_adopted, 1.0)
                chances[contact + 1] = 0
                for new_k in range(contact + 1, 0, -1):
                    chances[new_k] += ends_adopted * (chances[new_k - 1] - chances[new_k])
                chances[0] *= 1 - ends_adopted


@helper
def _move_in_k(types: Types, workspace: Workspace, can_fall: bool) -> None:
    mass = types.mass
    for state in range(len(mass)):
        for type_ in range(len(types.degrees)):
            degree = types.degrees[type_]
            for new_k in range(degree, -1, -1):
                highest_k = degree if can_fall else new_k
                arriving = 0.0
                for k in range(highest_k + 1):
                    arriving += mass[state, type_, k] * workspace.k_chances[degree, k, new_k]
                workspace.new_mass[new_k] = arriving
            for k in range(degree + 1):
                mass[state, type_, k] = workspace.new_mass[k]
