"""Groups of options as typed objects, and the model that they describe."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from peerfield.support.errors import PeerfieldError, warn

if TYPE_CHECKING:
    from peerfield.model.definition import Model

_CLOCK_KEYS = ("start", "end", "step")  # The keys of a model file that --set takes too.


def split_names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def split_pairs(texts: Iterable[str], option: str) -> list[tuple[str, str]]:
    """The name and the value in each NAME=VALUE of a repeatable option."""
    pairs = []
    for text in texts:
        name, _, value = text.partition("=")
        if not (name.strip() and value.strip()):
            raise PeerfieldError(f"{option} takes NAME=VALUE, not '{text}'.")
        pairs.append((name.strip(), value.strip()))
    return pairs


def by_name(texts: Iterable[str], option: str) -> dict[str, str]:
    """The same, for an option that takes one value for each name."""
    values: dict[str, str] = {}
    for name, value in split_pairs(texts, option):
        if values.get(name, value) != value:
            warn(f"{option} gives {name} more than once, and only the last is used.")
        values[name] = value
    return values


def number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def observed_columns(observe: Iterable[str]) -> dict[str, str] | None:
    """The column for each variable in --observe; None leaves them to be matched by name."""
    return by_name(observe, "--observe") or None


def load_model(source: "Model | str", settings: Iterable[str]) -> "Model":
    """MODEL, with the values of --set."""
    from peerfield.model.file import load

    model = load(source)
    values = {name: number_or_text(text) for name, text in by_name(settings, "--set").items()}
    if not values:
        return model
    own_names = {*model.to_dict().get("parameters", ()), *model.states, *model.series}
    clock = {}
    for key in _CLOCK_KEYS:
        if key in values and key not in own_names:
            clock[key] = values.pop(key)
    try:
        return model.with_values(values).replace(**clock)
    except PeerfieldError as error:
        raise PeerfieldError(f"--set: {error}") from None


@dataclass(frozen=True)
class PriorOptions:
    """--prior and --estimate."""

    prior: tuple[str, ...]
    estimate: str | None

    @property
    def priors(self) -> dict[str, str]:
        return by_name(self.prior, "--prior")

    @property
    def estimated(self) -> list[str] | None:
        return None if self.estimate is None else split_names(self.estimate)


def load_model_to_vary(
    source: str,
    settings: Iterable[str],
    estimated: list[str] | None,
    drift: list[str] | None = None,
) -> "Model":
    """Like `load_model`, but a parameter that is set is held, unless `estimated` or in `drift`."""
    from peerfield.uq.filters.drift import is_among, without_prior

    held = {name for name, _ in split_pairs(settings, "--set")} - set(estimated or ())
    model = load_model(source, settings)
    without_priors = {
        name: without_prior(name, replace(parameter, drift=is_among(name, drift or ())))
        for name, parameter in model.parameters.items()
        if name in held
    }
    return model.with_values(without_priors)
