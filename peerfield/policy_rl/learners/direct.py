"""Direct search over a small policy, by an evolution strategy (Salimans and others 2017).

The policy is a schedule of efforts, to which a neural net of one hidden layer adds what it makes
of the observations. Each generation tries pairs of
opposite changes to all weights. The two of a pair play the same episodes, so most of their luck
cancels. Adam (Kingma and Ba 2015) follows the gradient that the pairs estimate.

Several starts race, and after each heat the worse half is given up (successive halving). The best
fixed schedule joins only later. It is often a local optimum, which would win an early heat against
starts that lead further. If it is still ahead by then, the search stays close to it.
"""

import math
from typing import NamedTuple

import numpy as np

from peerfield.policy_rl.encoding import MIDDLING_EFFORT, Encoding
from peerfield.policy_rl.learners.arena import Arena, Trial
from peerfield.policy_rl.learners.curve import CurvePoint
from peerfield.policy_rl.learners.scouting import Scales
from peerfield.policy_rl.learners.search import interpolation
from peerfield.policy_rl.neural_net import NeuralPolicy
from peerfield.support import seeds
from peerfield.support.arrays import Floats, Integers
from peerfield.support.checkpoint import Checkpoint
from peerfield.support.progress import ProgressBar

_PART = "direct"  # Of a checkpoint.

_HIDDEN_UNITS = 8
_MOST_KNOTS = 32  # Over more periods, the schedule is interpolated.
_GENERATIONS = 200  # Of all starts together.
_FEWEST_PAIRS = 4
_MOST_PAIRS = 256
_PAIRS_A_SEED = 4  # Some engines draw a population once for all who play it.
_HEAT_SHARE = 0.15  # Of the generations, for each heat. The last start left gets the rest.
_JUDGING_GENERATIONS = 2  # A start is judged on as many episodes as so many generations play.

# From the first generation of a start to its last, in units of effort.
_NOISE = (0.25, 0.08)
_STEP = (0.15, 0.01)
_CAUTION = 0.1  # The share of both that is left for refining the best schedule.
_SCHEDULE_JOINS_AT = 0.4  # As a share of the winner's generations.
_SAVING_POWER = 4  # One start's effort rises with this power of the time.
_SMALL_EFFORT = 0.1

# Each hidden unit has the logarithm of a gain, so that it can soon become a sharp threshold.
_SHARPNESS_SCALE = 2.0
_MOST_SHARPNESS = 5

_MOMENTUM = 0.8
_VARIANCE_MEMORY = 0.95
_NET_SCALE = 0.5  # Keeps the net's noise, which adds up over its units, near the schedule's.
_KNOT_BOUNDS = (-0.15, 1.15)  # Further out, no change would show in the clipped efforts.
_TINY = 1e-300


class _Layout:
    """Where each array of weights lies in one long vector."""

    def __init__(self, features: int, efforts: int, periods: int) -> None:
        knots = min(periods, _MOST_KNOTS)
        self.interpolation = interpolation(knots, periods)
        self._shapes = {
            "first": (_HIDDEN_UNITS, features),
            "first_bias": (_HIDDEN_UNITS,),
            "sharpness": (_HIDDEN_UNITS,),
            "head": (efforts, _HIDDEN_UNITS),
            "head_bias": (efforts,),
            "knots": (knots, efforts),
        }
        self._ends = np.cumsum([math.prod(shape) for shape in self._shapes.values()])
        self.size = int(self._ends[-1])

    def split(self, vectors: Floats) -> dict[str, Floats]:
        """Views of one vector, or of each in a stack."""
        parts = np.split(vectors, self._ends[:-1], axis=-1)
        return {
            name: part.reshape(*vectors.shape[:-1], *shape)
            for (name, shape), part in zip(self._shapes.items(), parts, strict=True)
        }

    def weights(self, vectors: Floats) -> dict[str, Floats]:
        """As `NeuralPolicy` takes them."""
        weights = self.split(vectors)
        gain = np.exp(np.minimum(_SHARPNESS_SCALE * weights.pop("sharpness"), _MOST_SHARPNESS))
        weights["first"] = gain[..., None] * weights["first"]
        weights["first_bias"] = gain * weights["first_bias"]
        weights["head"] = _NET_SCALE * weights["head"]
        weights["head_bias"] = _NET_SCALE * weights["head_bias"]
        weights["period_bias"] = self.interpolation @ weights.pop("knots")
        return weights


class _Candidates:
    """A player of many nets. Each plays as many episodes, and those of one lie together."""

    def __init__(self, encoding: Encoding, weights: dict[str, Floats]) -> None:
        self._encoding = encoding
        single = {name: array.astype(np.float32) for name, array in weights.items()}  # Quicker.
        self._first = np.ascontiguousarray(single["first"].swapaxes(1, 2))
        self._first_bias = single["first_bias"][:, None]
        self._head = np.ascontiguousarray(single["head"].swapaxes(1, 2))
        self._bias = single["period_bias"] + single["head_bias"][:, None]

    def __call__(self, observations: Floats, period: int | Integers) -> Floats:
        nets = len(self._first)
        features = self._encoding.features(observations).astype(np.float32)
        by_net = features.reshape(nets, len(features) // nets, features.shape[1])
        hidden = np.tanh(by_net @ self._first + self._first_bias)
        efforts = hidden @ self._head + self._bias[:, period, None]
        by_episode = efforts.reshape(len(observations), -1).astype(float)
        return self._encoding.actions(by_episode, observations)


class _Runner(NamedTuple):
    """A start, as far as it has come."""

    vector: Floats
    momentum: Floats
    variance: Floats
    boldness: Floats
    """Scales its noise and its steps."""


def _between(ends: tuple[float, float], progress: float) -> float:
    return ends[0] + (ends[1] - ends[0]) * progress


class DirectSearch:
    """For about so many episodes. With `warm_start`, the best schedule is among its starts."""

    def __init__(
        self, arena: Arena, scales: Scales, seed: int, episodes: int, warm_start: bool
    ) -> None:
        task = arena.task
        self._arena = arena
        self._encoding = scales.encoding
        self._schedule = scales.schedule_efforts if warm_start else None
        self._seed = seed
        self._episodes = episodes
        self._layout = _Layout(len(self._encoding.centre), task.action_size - 1, task.periods)
        pairs_in_all = episodes // (2 * _GENERATIONS)
        self._pairs = min(max(pairs_in_all, _FEWEST_PAIRS), _MOST_PAIRS)
        self._episodes_each = max(pairs_in_all // self._pairs, 1) if task.random else 1
        self._a_generation = 2 * self._pairs * self._episodes_each
        self._generations = min(max(episodes // self._a_generation, 1), 2 * _GENERATIONS)

    def learn(
        self, checkpoint: Checkpoint, bar: ProgressBar
    ) -> tuple[dict[str, Floats], list[CurvePoint]]:
        """The weights that it arrives at, and the learning curve."""
        runners = [self._runner(efforts, index) for index, efforts in enumerate(self._starts())]
        heats = self._heats(len(runners))
        if saved := checkpoint.get(_PART):
            runners = [_Runner(*arrays) for arrays in saved["runners"]]
        scores = list(saved.get("scores", []))
        bar.update(self._episodes * len(scores) / len(heats))

        for age in range(len(scores), len(heats)):
            if self._schedule is not None and age == int(_SCHEDULE_JOINS_AT * len(heats)):
                runners.append(self._runner(self._schedule, len(heats), _CAUTION))
            if heats[age] < len(runners):
                runners = self._best(runners, heats[age], age)
            stepped = [self._step(runner, age, age / len(heats)) for runner in runners]
            runners = [runner for runner, _ in stepped]
            scores.append(max(score for _, score in stepped))
            checkpoint.put(_PART, {"runners": np.array(runners), "scores": scores})
            bar.update(self._episodes / len(heats))

        played = self._a_generation * np.cumsum(heats)
        curve = [CurvePoint(int(n), float(score)) for n, score in zip(played, scores, strict=True)]
        return self._weights(runners[0]), curve

    def _starts(self) -> list[Floats]:
        """Efforts by period: steady ones, and ones that save for the end."""
        task = self._arena.task
        steady = np.ones((task.periods, task.action_size - 1))
        elapsed = np.linspace(0, 1, task.periods)[:, None]
        return [
            MIDDLING_EFFORT * steady,
            _SMALL_EFFORT * steady,
            elapsed**_SAVING_POWER * steady,
            steady,
        ]

    def _heats(self, starts: int) -> list[int]:
        """For each age, how many starts are still in the race."""
        racing: list[int] = []
        while starts > 1:
            racing += [starts] * int(_HEAT_SHARE * self._generations / starts)
            starts = math.ceil(starts / 2)
        return racing + [1] * max(self._generations - sum(racing), 1)

    def _runner(self, efforts: Floats, index: int, boldness: float = 1.0) -> _Runner:
        """Its net adds nothing yet."""
        vector = np.zeros(self._layout.size)
        parts = self._layout.split(vector)
        rng = seeds.generator(self._seed, "direct first weights", index)
        features = max(parts["first"].shape[1], 1)
        parts["first"][:] = rng.normal(size=parts["first"].shape) / math.sqrt(features)
        parts["knots"][:] = np.linalg.lstsq(self._layout.interpolation, efforts)[0]
        zeros = np.zeros_like(vector)
        return _Runner(vector, zeros, zeros, np.full_like(vector, boldness))

    def _weights(self, runner: _Runner) -> dict[str, Floats]:
        return {**self._encoding._asdict(), **self._layout.weights(runner.vector)}

    def _best(self, runners: list[_Runner], count: int, age: int) -> list[_Runner]:
        task = self._arena.task
        episodes = _JUDGING_GENERATIONS * self._a_generation if task.random else 1
        episode_seeds = seeds.spawn(self._seed, "direct heat", episodes, age)

        def loss(runner: _Runner) -> float:
            player = NeuralPolicy(self._weights(runner), task.split_size, task.periods)
            return -float(self._arena.scores(player, episode_seeds).mean())

        return sorted(runners, key=loss)[:count]

    def _step(self, runner: _Runner, age: int, progress: float) -> tuple[_Runner, float]:
        """One generation, and its candidates' mean score."""
        rng = seeds.generator(self._seed, "direct changes", age)
        changes = rng.normal(size=(self._pairs, self._layout.size))
        scores = self._play(
            runner.vector, runner.boldness * _between(_NOISE, progress) * changes, age
        )
        gradient = (scores[:, 0] - scores[:, 1]) @ changes / self._pairs

        momentum = _MOMENTUM * runner.momentum + (1 - _MOMENTUM) * gradient
        variance = _VARIANCE_MEMORY * runner.variance + (1 - _VARIANCE_MEMORY) * gradient**2
        direction = momentum / (1 - _MOMENTUM ** (age + 1))
        size = np.sqrt(variance / (1 - _VARIANCE_MEMORY ** (age + 1)))
        step = runner.boldness * _between(_STEP, progress)
        vector = runner.vector + step * direction / (size + _TINY)
        knots = self._layout.split(vector)["knots"]
        np.clip(knots, *_KNOT_BOUNDS, out=knots)
        return _Runner(vector, momentum, variance, runner.boldness), float(scores.mean())

    def _play(self, vector: Floats, changes: Floats, age: int) -> Floats:
        """By pair, the mean scores with its change added and taken away."""
        vectors = np.stack([vector + changes, vector - changes], axis=1)
        groups = math.ceil(self._pairs / _PAIRS_A_SEED)
        drawn = seeds.spawn(self._seed, "direct episodes", groups * self._episodes_each, age)
        by_pair = drawn.reshape(groups, 1, -1).repeat(_PAIRS_A_SEED, axis=0).repeat(2, axis=1)

        def trial(pairs: slice) -> Trial:
            weights = self._layout.weights(vectors[pairs].reshape(-1, self._layout.size))
            return Trial(_Candidates(self._encoding, weights), by_pair[pairs].ravel())

        cuts = self._arena.cuts(self._pairs, 2 * self._episodes_each)
        scores = self._arena.play(map(trial, cuts))
        return np.asarray(scores.reshape(self._pairs, 2, -1).mean(axis=2))
