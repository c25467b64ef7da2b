"""What only trying tells about a Mesa model. Each trial has a model of its own."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from peerfield.coupling.adapters.mesa_builder import MesaBuilder
from peerfield.coupling.adapters.mesa_reports import SideEffects
from peerfield.support.errors import listing, warn

_TRIAL_STEPS = 3


def settle_seed(builder: MesaBuilder, inputs: Mapping[str, float]) -> None:
    """Find the argument through which the seed reaches mesa.Model, or warn."""
    problem = None
    for name in builder.seed_names:
        builder.seed_name = name
        try:
            with warnings.catch_warnings(action="ignore"):
                found = _seed_problem(builder, inputs)
        except Exception:  # A user's model can fail in any way, which its runs will show.
            continue
        if found is None:
            return
        problem = problem or found
    builder.seed_name = builder.seed_names[0]
    if problem:
        warn(
            f"{builder.name} does not pass its seed on to mesa.Model, so what it draws from "
            f"`self.random` or `self.rng` {problem}."
        )


def _seed_problem(builder: MesaBuilder, inputs: Mapping[str, float]) -> str | None:
    world = builder.start(1, inputs).world
    if getattr(world, "_seed", 1) == 1:  # Mesa's record of what it was given.
        return None
    one = _states(world)
    again, other = (_states(builder.start(seed, inputs).world) for seed in (1, 2))
    if one[0] != again[0] and one[1] != again[1]:
        return "cannot be repeated"
    return "is the same in every run" if one == other else None


def _states(world: Any) -> tuple[object, str]:
    return world.random.getstate(), str(world.rng.bit_generator.state)


def find_side_effects(builder: MesaBuilder, inputs: Mapping[str, float]) -> SideEffects:
    """Call the reporters repeatedly in the first steps of a run."""
    found = SideEffects()
    with suppress(Exception), warnings.catch_warnings(action="ignore"):  # Real runs show both.
        run = builder.start(0, inputs)
        with run.generators.in_use():
            found = run.reports.side_effects(found)
            for _ in range(_TRIAL_STEPS):
                run.take_steps(1)
                found = run.reports.side_effects(found)
    if found.lasting:
        warn(
            f"Reporting {listing(sorted(found.lasting))} changes {builder.name}, so the level "
            "gives only what the model last collected, which may be out of date. Move that "
            "change from the reporter into `step`."
        )
    return found
