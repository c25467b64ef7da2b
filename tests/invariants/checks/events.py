"""An event log retells its run, and a fit to who adopted when does not depend on how it is put."""

import numpy as np
import pandas as pd

import peerfield as pf

from .. import rewriting
from ..case import levels_with
from ..comparing import equal, require, same_run
from ..features import with_rate
from ..trials import check, noting, only_if
from .fits import same_fit

FAR = 3
"""Half-widths of a 95 % interval: six standard errors."""


def _logged(case, level, replicates, seed):
    only_if(case.has("flows"), "planned behaviour logs no events")
    return case.run(level, replicates, seed, events=True)


@check(0.4, levels_with("events"))
def logging_changes_no_run(case, level, dice):
    same_run(lambda *run: _logged(case, level, *run).values, case.sampler(level), dice)


@check(0.4, levels_with("events"))
def log_retells_the_run(case, level, dice):
    result = _logged(case, level, 2, dice.seed())
    require(set(result.events["replicate"]) <= {0, 1}, "it logs replicates that were not run")
    for replicate, log in result.events.groupby("replicate"):
        require(log["time"].is_monotonic_increasing, "the log is out of order")
        happened = log["time"].to_numpy() <= case.times[:, None] + 1e-9
        for state in case.model.states:
            signs = log["to"].isin([state]).astype(int) - log["from"].isin([state])
            persons = result[state][replicate] * case.population.size / case.unit
            equal({state: persons}, {state: persons[0] + happened @ signs.to_numpy()})
        last = log.groupby("person", observed=True)["to"].shift()
        left = log["from"][last.notna()].astype(object)
        require(
            left.equals(last.dropna().astype(object)), "someone leaves a state that is not theirs"
        )
        require(not (log["source"] == log["person"]).any(), "someone is their own source")
        if case.has("network") and not case.has("turnover", "tie_rules", "groups"):
            _sources_are_contacts(case, log.dropna(subset="source"))


def _sources_are_contacts(case, log):
    population = case.population
    if population.is_recipe:  # Its people go by their numbers.
        log = log.assign(person="p" + log["person"], source="p" + log["source"])
    spells = {
        layer: population.spells(layer) for layer in population.graphs if population.is_timed(layer)
    }

    def is_on(layer, time, *tie):
        if layer not in spells:
            return population.graphs[layer].has_edge(*tie)
        on = spells[layer].query("start <= @time < end")
        pairs = set(zip(on["source"], on["target"], strict=True))
        return tie in pairs or (not population.directed and tie[::-1] in pairs)

    for event in log[["time", "person", "source"]].itertuples(index=False):
        require(any(is_on(layer, *event) for layer in population.graphs), f"no tie carries {event}")


def _adoption(case):
    """Only its uptake, from given first adopters, among people of whom all is known."""
    unseen = ["strata", "drawn", "turnover", "tie_rules"]
    only_if(case.has("flows") and not case.has(*unseen), "event times do not show all of it")
    only_if("E" not in case.states, "event times do not show all of it")
    uptake = {"from": "S", "to": "I", "rate": case.definition["transitions"][0]["rate"]}
    idle = ["observables", "noise", "seeding", "levers", "policy", "demographic_noise"]
    sizes = {"S": 0.9 * case.unit, "I": 0.1 * case.unit}
    case = case.changed(states=sizes, transitions=[uptake], **dict.fromkeys(idle))
    return with_rate(case, 0, "0.02 + {}").among(states=("I", *"S" * 9)).changed(time_unit="week")


@check(0.2, ["agents"])
def event_times_reworded(case, level, dice):
    case = _adoption(case)
    log = _logged(case, level, 1, dice.seed()).events
    people = case.population.people.set_index("id")
    adopted = pd.Series(np.where(people["state"] == "I", case.times[0], np.nan), people.index)
    adopted[log["person"].to_numpy()] = log["time"].to_numpy()
    only_if(len(log) >= 30, "too few adopt for an interval to say much")
    true = case.definition["parameters"]["beta"]

    def fit(version, adopted):
        found = pf.fit(
            version.model,
            adopted.rename("adopted").reset_index(),
            event_time="adopted",
            likelihood="event-times",
            observed_until=version.definition["end"],
            period=None if case.has("discrete") else 0,
            priors={"beta": f"uniform(0, {4 * true})"},
            permutations=0,
            workers=1,
            **version.setting,
        )
        row = found.parameters.set_index("parameter").loc["beta"]
        return row[["estimate", "lower", "upper"]].to_numpy(float)

    first = fit(case, adopted)
    delay = dice.pick(-20, 0.75, 100, 1990)
    versions = {
        f"{delay} later": (rewriting.shifted(case, delay), adopted + delay),
        "in days": (rewriting.in_days(case), 7 * adopted),
        "in another order": (case.among(shuffled=True), adopted[::-1]),
    }
    for how, version in versions.items():
        with noting(how):
            same_fit(first, fit(*version))
    require(abs(first[0] - true) < FAR * np.ptp(first) / 2, f"{first} is far from {true}")
