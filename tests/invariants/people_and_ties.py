"""The features of people who differ, and of ties that change. They follow those of features.py."""

from .features import any_persons_transition, feature, with_rate, with_transition
from .population import SPELLS

# For each centrality, a value that some people are above in most of the generator's networks.
_CENTRALITIES = {
    "degree()": 3,
    "in_degree()": 2,
    "out_degree()": 2,
    "betweenness()": 0.015,
    "closeness()": 0.2,
    "pagerank()": 0.006,
    "coreness()": 1.5,
    "clustering()": 0.05,
}


def plain_transitions(case):
    """The indices of those out of a state whose rate is the same for everyone, at all times."""
    return [
        index
        for index, move in enumerate(case.definition["transitions"])
        if "from" in move and "noise" not in move
        if move.get("rate") in ("gamma", "mu") or isinstance(move.get("rate"), float)
    ]


def with_after(case, index, after):
    moves = list(case.definition["transitions"])
    moves[index] = {key: value for key, value in moves[index].items() if key != "rate"}
    moves[index]["after"] = after
    return case.changed(transitions=moves)


def with_target(case, lever, score):
    return case.adding("levers", **{lever: case.definition["levers"][lever] | {"target": score}})


def with_a_score(case, dice):
    """The case, something in which its people differ, and a value that splits them."""
    scores = [
        (name, 0.9) for name in ("zeal", "flair") if name in case.definition.get("attributes", ())
    ]
    if case.has("network"):
        scores += [("degree()", 3), dice.pick(*_CENTRALITIES.items())]
    if case.has("layers"):
        scores.append(("degree(layer = work)", 1))
    if not scores:
        case = case.adding("attributes", luck=dice.pick("uniform(0, 2)", "bernoulli(0.3)"))
        scores.append(("luck", 0.9))
    return case, *dice.pick(*scores)


@feature(0.25, needs=["network"], unless=["turnover"])
def layers(case, dice):
    case = case.among(layers=dice.pick("regular:2", "er:1.2"))
    if case.has("planned"):
        return case
    drive = dice.pick(
        "{}",
        "{} + 0.3 * peers(I, layer = work)",
        "{} + 0.2 * contacts(I, layer = work)",
        "({}) * (0.5 + peers(S, layer = home))",
    )
    return with_rate(case, 0, f"min({drive}, 2.5)" if case.has("discrete") else drive)


@feature(0.3, needs=["flows", "network"], unless=["turnover", "discrete"])
def tie_rules(case, dice):
    case = case.adding("parameters", w=dice.number(0.1, 0.8))
    rate = dice.pick("w", "w", "w * (0.5 + share(I))", f"w * (t > {case.times[0] + 1.13:g})")
    rules = [{"between": ["S", "I"], "rate": rate, "action": dice.pick("drop", "rewire")}]
    if dice.chance(0.4):
        ends = [dice.pick("I", case.states), "I"]
        rule = dice.pick(
            {"action": "drop"}, {"action": "rewire", "to": dice.pick("S", case.states)}
        )
        rules.append({"between": dice.shuffled(ends), "rate": dice.number(0.05, 0.3), **rule})
    if case.has("layers") and dice.chance(0.6):
        rules[0]["layer"] = dice.pick("home", "work")
    return case.changed(ties=rules)


@feature(0.22, needs=["flows", "network"], unless=["turnover", "discrete"])
def timed(case, dice):
    if case.has("tie_rules"):  # Rules and a timetable each need a layer of their own.
        case = case if case.has("layers") else layers(case, dice).featuring("layers")
        case = case.changed(ties=[rule | {"layer": "home"} for rule in case.definition["ties"]])
    return case.among(timetable=SPELLS)


@feature(0.12, needs=["flows"])
def drawn(case, dice):
    """Each is about 1, and never negative."""
    distribution = dice.pick(
        "uniform(1 - spread, 1 + spread)",
        "lognormal(0, spread)",
        "gamma(1 / spread, spread)",
        "weibull(2, 0.5 + spread)",
        "beta(2, spread)",
        "bernoulli(spread)",
    )
    case = case.adding("parameters", spread=dice.number(0.3, 0.8))
    use = dice.pick("({}) * min(flair, 1.5)", "({}) * (2 * share(I) + 0.5 > flair)")
    return with_rate(case.adding("attributes", flair=distribution), dice.pick(0, 0, 1), use)


@feature(0.1, needs=["flows", "network"])
def centrality(case, dice):
    score, middle = dice.pick(*_CENTRALITIES.items())
    return with_rate(
        case, any_persons_transition(case, dice), f"({{}}) * if({score} > {middle}, 1.2, 0.6)"
    )


@feature(0.2, needs=["flows"])
def after(case, dice):
    """In place of a rate, or competing with the way out of I."""
    plain = [
        index for index in plain_transitions(case) if "to" in case.definition["transitions"][index]
    ]
    if not plain or dice.chance(0.3):
        plain = [len(case.definition["transitions"])]
        case = with_transition(case, "I", dice.pick("S", "R" if "R" in case.states else "S"), 0)
    if case.has("discrete") and case.has("strata"):  # In steps, nobody takes a time along.
        table = case.definition["strata"]
        case = case.changed(strata={key: table[key] for key in table if key != "flows"})
    # Sums of fixed times keep clear of the output times, and each keeps clear of the steps.
    fixed = dice.pick(0.73, 1.31, 2.37)
    means = [fixed, "0.6 / gamma", "2 / (0.5 + beta)"]
    means += [
        f"(1 + {name})"
        for name in ("zeal", "flair")
        if name in case.definition.get("attributes", ())
    ]
    mean = dice.pick(*means)
    times = [
        f"gamma(2, {mean} / 2)",
        f"gamma(3, {mean} / 3)",
        f"gamma({dice.pick(0.7, 2.5)}, {mean} / 2)",
        f"weibull({dice.pick(0.8, 2)}, {mean})",
        f"lognormal(log({mean}), 0.6)",
    ]
    time = fixed if case.has("discrete") else dice.pick(fixed, *times)
    return with_after(case, dice.pick(*plain), time)


@feature(0.15, needs=["flows"])
def seeding(case, dice):
    case, score, middle = with_a_score(case, dice)
    scores = [score, f"-{score}", f"{score} > {middle}"]
    states = dice.pick(["I"], ["I"], dice.shuffled(case.states)[:2])
    return case.changed(seeding={state: dice.pick(*scores) for state in states})


@feature(0.12, needs=["flows"])
def subgroups(case, dice):
    case, score, middle = with_a_score(case, dice)
    among = f"subgroup({dice.pick('I', 'S + I')}, where = {score} > {middle})"
    return case.adding("observables", among=among, part=f"share(I, where = {score} <= {middle})")


@feature(0.4, needs=["levers"])
def targets(case, dice):
    case = case.adding("levers", cure={"cost": 20 / case.unit, "from": "I", "to": "S"})
    case, score, _ = with_a_score(case, dice)
    return with_target(case, "cure", dice.pick(score, f"-{score}", f"I * (1 + {score})"))


@feature(0.5, needs=["planned_levers"])
def planned_targets(case, dice):
    case = case.adding("levers", teach={"raises": ["nature"], "cost": "level / 2"})
    has_ties = case.has("network") or case.definition["behaviour"]["contacts"] > 0
    scores = ["S", *["in_degree()", "S * (1 + in_degree())"] * has_ties]
    return with_target(case, "teach", dice.pick(*scores))
