"""A run does not depend on how its model is written down, or on what is asked of it."""

import re
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from click.testing import CliRunner

import peerfield as pf
from peerfield.cli.main import main

from .. import rewriting
from ..comparing import equal, require, same_distribution, same_run, same_states
from ..features import any_observable, any_transition, with_rate
from ..trials import check, is_small_at_degree, noting, only_if


def kept_as_agents(case, level):
    """For changes to what rates look at, since by design that moves the switch of `zoom`."""
    if level != "zoom" or case.has("planned"):
        return case
    only_if(case.rates_mention(r"\b[SEIR]\b"), "with no state to watch, zoom runs equations")
    return replace(case, switch_at=10**6)


def splittable(case):
    only_if(case.has("flows") and not case.has("strata", "given_states"), "it cannot be split")
    only_if(not case.rates_mention(r"\bI / \d"), "mass action counts a stratum's own people")
    return case.changed(levers=None, policy=None)


def with_a_named_value(case, dice):
    """A rate, or a number in it, becomes a parameter."""
    index = any_transition(case, dice)
    rate = str(case.definition["transitions"][index]["rate"])
    begin, end = dice.pick((0, len(rate)), *(n.span() for n in re.finditer(r"\b\d+\.\d+\b", rate)))
    value = rate[begin:end]
    value = float(value) if re.fullmatch(r"[\d.]+", value) else value
    case = case.adding("parameters", named=dice.pick(value, {"value": value}))
    return with_rate(case, index, f"{rate[:begin]}named{rate[end:]}")


def with_an_idle_factor(case, dice):
    factor = f"(1 + 0 * share({dice.pick(*case.states)}))"
    return with_rate(case, any_transition(case, dice), f"({{}}) * {factor}")


@check(0.25)
def added_observable(case, level, dice):
    bare = case.changed(observables=None)
    watched = case.adding("observables", added=any_observable(case, dice))
    same_states(bare, watched, level, dice)


@check(0.25)
def output_times(case, level, dice):
    kept = case.times[: dice.pick(3, 5)]
    times = np.union1d(kept, dice.rng.uniform(kept[0], kept[-1], dice.pick(1, 12)))
    seed = dice.seed()
    usual, other = case.sampler(level)(2, seed), case.sampler(level, times=times)(2, seed)
    equal(
        {name: values[:, : len(kept)] for name, values in usual.items()},
        {name: values[:, np.isin(times, kept)] for name, values in other.items()},
    )


@check(0.2)
def shares_as_counts(case, level, dice):
    def sampler(version):
        def sample(replicates, seed):
            result = version.run(level, replicates, seed)
            shares = {
                name: result.share(name) for name in result.variables if result.has_share(name)
            }
            return shares | {"total": result.total / version.unit}

        return sample

    unit = dice.pick(*{1, 1000, 3e7} - {case.unit})
    other = rewriting.in_other_sizes(case, unit / case.unit)
    same_distribution(sampler(case), sampler(other), level, dice)


@check(0.12)
def renamed_and_reordered(case, level, dice):
    words = ["N", "lambda", "β", "e", "S", "I", "I_2", "target", "gamma"]
    names = dict(zip([*case.states, "beta", "gamma"], dice.shuffled(words), strict=False))
    other = rewriting.reordered(rewriting.renamed(case, names), dice)
    if not case.population.is_recipe:
        other = other.among(shuffled=True)
    sample = other.sampler(level)

    def under_old_names(replicates, seed):
        values = sample(replicates, seed)
        return values | {state: values[names[state]] for state in case.states}

    variables = [*case.states, *case.definition.get("observables", ())]
    same_distribution(case.sampler(level, variables), under_old_names, level, dice)


@check(0.12)
def saved_and_loaded(case, level, dice):
    with tempfile.TemporaryDirectory() as folder:
        case.model.save(Path(folder) / "model.toml")
        loaded = pf.load(Path(folder) / "model.toml")
    require(loaded == case.model, "the loaded model is not equal to the saved one")
    same_run(case.sampler(level), case.sampler(level, model=loaded), dice)


@check(0.2)
def shifted_start(case, level, dice):
    other = rewriting.shifted(case, dice.pick(-20, 0.75, 100, 1990))
    same_distribution(case.sampler(level), other.sampler(level), level, dice)


@check(0.2)
def days_for_weeks(case, level, dice):
    weeks = case.changed(time_unit="week")
    same_distribution(weeks.sampler(level), rewriting.in_days(weeks).sampler(level), level, dice)


@check(0.3)
def identical_strata(case, level, dice):
    case = kept_as_agents(splittable(case), level)
    if level == "sde":
        only_if(not case.has("noise"), "each stratum has declared noise of its own")
        # Noise is cut short at zero, which a stratum of a few people would feel.
        only_if(case.population.network is None, "its strata would be too small")
        case = case.among(size=100 * case.population.size)
    other = rewriting.split(case, dice)
    only_if(level != "degree" or is_small_at_degree(other), "its equations are too many")
    # A share within a finite stratum is noisier than one of everybody, by a term in 1 / size.
    by_stratum = case.rates_mention(r"share\(|/ total") or (
        case.has("turnover") and "contacts" in other.definition["strata"]
    )
    slack = by_stratum * len(other.definition["strata"]["names"]) / case.population.size
    sizes = case.sampler(level, case.states), other.sampler(level, case.states)
    if level in ("ode", "pair", "degree"):
        sizes = case.sampler(level), other.sampler(level)
    same_distribution(*sizes, level, dice, slack * case.unit)


@check(0.2)
def named_value(case, level, dice):
    only_if(case.has("flows"), "it has no rates")
    other = with_a_named_value(case, dice)
    same_distribution(case.sampler(level), other.sampler(level), level, dice)


@check(0.6)
def series_as_formula(case, level, dice):
    only_if(case.has("series"), "it has no series")
    other = rewriting.series_as_formulas(case)
    same_distribution(case.sampler(level), other.sampler(level), level, dice)


@check(0.15)
def idle_factor(case, level, dice):
    only_if(case.has("flows"), "it has no rates")
    case = kept_as_agents(case, level)
    other = with_an_idle_factor(case, dice)
    same_distribution(case.sampler(level), other.sampler(level), level, dice)


def _another_value(case, dice):
    """A parameter's name, a new value, and the case with that value written in."""
    numbers = {n: v for n, v in case.definition["parameters"].items() if isinstance(v, int | float)}
    name = dice.pick(*numbers, "I0")
    factor = dice.pick(0.5, 1.5)
    if "behaviour" in case.definition and name != "I0":
        factor = 0.5  # Its parameters are chances, which a larger value could take beyond 1.
    value = numbers[name] * factor
    return name, value, case.adding("parameters", **{name: value})


@check(0.2)
def passed_value(case, level, dice):
    name, value, written = _another_value(case, dice)
    if dice.chance(0.3):
        case = case.adding("parameters", **{name: 0})
    route = dice.pick("with_values", "parameters", "parameters")
    given = {"parameters": {name: value}}
    if route == "with_values":
        given = {"model": case.model.with_values({name: value})}
    with noting(f"{name} = {value} by {route}"):
        same_distribution(written.sampler(level), case.sampler(level, **given), level, dice)


@check(0.012)
def set_flag(case, level, dice):
    only_if(case.population.is_recipe, "its population needs files")
    name, value, written = _another_value(case, dice)
    seed, ties = dice.seed(), case.population.ties
    setting = {"agents": case.population.size, "network": ties} if ties else case.setting
    options = {"level": level, "every": 2, "replicates": 2, "seed": seed, "workers": 1, **setting}
    flags = [f"--{key}={given}" for key, given in options.items()]
    with tempfile.TemporaryDirectory() as folder:
        file, out = f"{folder}/model.toml", f"{folder}/out"
        case.model.save(file)
        line = ["run", file, f"--set={name}={value!r}", f"--out={out}", *flags]
        outcome = CliRunner().invoke(main, line, catch_exceptions=False)
        require(outcome.exit_code == 0, outcome.output)
        found = pf.load_results(out).results[level]
    equal(pf.run(written.model, **options).values, found.values)
