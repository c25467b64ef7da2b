"""Opening a training's checkpoint, also one that the first release wrote."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from peerfield.policy_rl.policy import arrays_under
from peerfield.policy_rl.policy_task import PolicyTask
from peerfield.simulation.setting import as_first_released
from peerfield.support.arrays import Floats
from peerfield.support.checkpoint import Checkpoint
from peerfield.support.errors import PeerfieldError, warn
from peerfield.support.files import PathLike


class Course(NamedTuple):
    """What a training is to do."""

    options: dict[str, Any]
    """The method, the episodes and so on, as they are recorded."""
    search_episodes: int
    """How many of the episodes go to the constant action and the schedule."""

    @property
    def description(self) -> dict[str, Any]:
        """For a checkpoint. The first release always gave the search three quarters."""
        if self.search_episodes == self.options["episodes"] * 3 // 4:
            return self.options
        return {**self.options, "search_episodes": self.search_episodes}


def open_checkpoint(
    folder: PathLike | None,
    resume: bool,
    task: PolicyTask,
    seed: int,
    course: Course,
    given: Mapping[str, Any],
) -> tuple[Checkpoint, Course]:
    """The checkpoint, and the course that it follows. `given` has the user's own options."""
    try:
        return _open(folder, resume, task, seed, course), course
    except PeerfieldError:
        earlier = _as_first_released(task, course, given)
        with suppress(PeerfieldError):
            return _open(folder, resume, task, seed, earlier), earlier
        raise


def _as_first_released(task: PolicyTask, course: Course, given: Mapping[str, Any]) -> Course:
    episodes = int(given["episodes"] or _first_usual_episodes(task))
    options = {**course.options, "method": given["method"] or "ppo", "episodes": episodes}
    return Course(options, episodes * 3 // 4)


def _first_usual_episodes(task: PolicyTask) -> int:
    """As the first release chose them: 240 s by its guesses at costs. These numbers are frozen."""
    persons = task.options.get("agents", 1000)
    level = task.options["level"]
    if task.model.dynamics.has_rates:
        each_period = 2e-4 if task.built_from_model else 3e-3
        each_agent = 3e-8 if task.network is None else 3e-7
        each_person = {"agents": each_agent, "mesa": 5e-5}.get(level, 0)
        seconds = task.periods * each_period + each_person * persons
    else:
        steps = persons * (task.times[-1] - task.times[0]) / (task.model.step or 1)
        seconds = {"agents": 2e-9 * steps, "mesa": 1e-6 * steps}.get(level, 0.1)
    return int(min(max(240 / seconds, 2000), 640_000 if task.random else 10_000))


def _open(
    folder: PathLike | None, resume: bool, task: PolicyTask, seed: int, course: Course
) -> Checkpoint:
    network = task.network.arrays() if task.network else None
    definition = task.model.to_dict()
    about = {
        # Training reads no data file, whose path differs from one machine to the next.
        "model": {key: value for key, value in definition.items() if key != "data"},
        "draws": task.draws,
        "population": [task.options, network],
        "seed": seed,
        "choice of options": course.description,
    }
    formerly = as_first_released(task.model, task.options, task.network)
    formerly.setdefault("model", definition)
    try:
        return Checkpoint(folder, resume, about, formerly)
    except PeerfieldError:
        if "data" in definition:  # Some checkpoints that have a revision hold the path too.
            with suppress(PeerfieldError):
                return Checkpoint(folder, resume, {**about, "model": definition}, formerly)
        raise


def first_ppo_weights(checkpoint: Checkpoint) -> dict[str, Floats] | None:
    """The best policy that the first release's PPO had reached. Its net had another shape."""
    weights = arrays_under("best.", checkpoint.get("ppo"))
    if not weights:
        return None
    warn(
        "The checkpoint's PPO is that of an earlier release, so PPO begins again. Its best policy "
        "so far is kept, and wins if it is better."
    )
    return weights
