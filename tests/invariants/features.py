"""The register of features, and those of the population as a whole."""

from functools import cache

import numpy as np

import peerfield as pf

from .population import UNEVEN

PERIOD = 2
STRATA_SHARES = [[1 / 2, 1 / 2], [1 / 4, 3 / 4], [1 / 3, 1 / 3, 1 / 3], [1 / 6, 1 / 3, 1 / 2]]
FEATURES = {}


def feature(probability, needs=(), unless=()):
    """Features are added in the order of their files, each to the case that the last one left."""

    def register(add):
        FEATURES[add.__name__] = (add, probability, needs, unless)
        return add

    return register


@cache
def understands(key, text):
    """Whether the code under test reads this observable: an earlier release may not."""
    try:
        pf.Model(states={"A": 1}, observables={"x": {"value": "A", key: text} if key else text})
    except pf.PeerfieldError:
        return False
    return True


def with_transition(case, source, target, rate):
    moves = case.definition.get("transitions", [])
    move = {"name": f"flow{len(moves)}", "from": source, "to": target, "rate": rate}
    return case.changed(transitions=[*moves, {k: v for k, v in move.items() if v is not None}])


def with_rate(case, index, pattern, **keys):
    """The transition at `index`, with its rate put in the place of {} in the pattern."""
    moves = list(case.definition["transitions"])
    moves[index] = moves[index] | {"rate": pattern.format(moves[index]["rate"]), **keys}
    return case.changed(transitions=moves)


def any_transition(case, dice):
    """The index of one that has a rate."""
    return dice.pick(
        *(n for n, move in enumerate(case.definition["transitions"]) if "rate" in move)
    )


def any_persons_transition(case, dice):
    """The same, but no arrival, whose rate is no one person's."""
    moves = enumerate(case.definition["transitions"])
    return dice.pick(*(n for n, move in moves if "rate" in move and "from" in move))


def any_observable(case, dice):
    choices = ["share(I)", "share(S, I)", "S + 0.5 * I", "I / max(S, 0.001)", "100 * share(I)"]
    if case.has("flows"):
        move = dice.pick(*case.definition["transitions"])
        which = move["name"]
        if "from" in move and "to" in move:
            which = dice.pick(which, f"{move['from']}, {move['to']}")
        choices += [f"moved({which})", f"moved({which}, over = {dice.pick(1, 2, 2.5)})"] * 2
        if understands(None, "accumulated(A)"):
            choices += ["accumulated(3 * I)", "accumulated(share(I), discount = 0.1)"]
    if case.has("series"):
        choices += ["price", "price * share(I)", "accumulated(price * I)"] * 2
    if understands("kind", "number"):
        kinds = {"number": "40 * share(I)", "share": "I / max(total, 0.001)", "size": "min(S, I)"}
        kind = dice.pick(*kinds)
        choices.append({"value": kinds[kind], "kind": kind})
    return dice.pick(*choices)


@feature(0.45)
def network(case, dice):
    ties = dice.pick("regular:3", "regular:4", "er:1.2", "er:2", UNEVEN, UNEVEN, "ws:4:0.2", "ba:2")
    return case.among(ties=ties)


@feature(0.15, needs=["network"])
def directed(case, dice):
    return case.among(directed=True)


@feature(0.15, needs=["network"])
def weighted(case, dice):
    return case.among(weights=(0.5, 1, 1.5))


@feature(1, needs=["planned"])
def behaviour(case, dice):
    keys = {
        "contacts": dice.pick(0, 3, 5),
        "meeting": "beta",
        "convergence": "gamma",
        "confidence": dice.number(0.2, 0.8),
        "threshold": f"normal({dice.number(0.5, 0.7)}, 0.1)",
        "reversible": dice.chance(0.3),
        "cap_opinions": dice.chance(0.5),
        "topics": {"economy": {}, "nature": {"opinion": dice.pick("beta(2, 2)", 0.5)}},
        "constraints": dice.pick({}, {"skill": {}}),
    }
    case = case.adding("parameters", beta=dice.number(0.2, 0.8), gamma=dice.number(0.1, 0.4))
    return case.changed(behaviour=keys, step=0.5)


@feature(1, needs=["flows"])
def course(case, dice):
    """The way from S through I and out again. The first transition is the uptake."""
    case = case.adding("parameters", beta=dice.number(0.15, 0.9), gamma=dice.number(0.1, 0.5))
    case = with_transition(case, "S", "E" if "E" in case.states else "I", "beta")
    case = with_transition(case, "I", "R" if "R" in case.states else "S", "gamma")
    for source, target, probability, most in [
        ("E", "I", 1, 0.9),
        ("R", "S", 0.5, 0.3),
        ("S", "R", 0.15, 0.1),
        ("R", "I", 0.1, 0.1),
    ]:
        if {source, target} <= set(case.states) and dice.chance(probability):
            case = with_transition(case, source, target, dice.number(most / 3, most))
    return case


@feature(0.9, needs=["flows"])
def contagion(case, dice):
    drives = ["peers(I)"] * 4 + ["2 * peers(I)^2", "share(I)", f"I / {case.unit}", "I / total"]
    if "E" in case.states:
        drives += ["peers(E, I)", "(peers(I) + 0.5 * peers(E))"]
    if case.has("network"):
        drives += ["0.5 * contacts(I)"] * 4 + ["(contacts(I) >= 2)", "(peers(I) > 0.3)"]
    return with_rate(case, 0, f"{{}} * {dice.pick(*drives)}")


@feature(0.12, needs=["contagion"])
def spontaneous(case, dice):
    return with_rate(case, 0, f"{dice.number(0.005, 0.05)} + {{}}")


@feature(0.1, needs=["contagion"])
def social_recovery(case, dice):
    return with_rate(case, 1, "{} * (0.5 + peers(S))")


@feature(0.18, needs=["flows"])
def attributes(case, dice):
    values = dice.pick((0, 2), (0.2, 0.6, 2.2), tuple(np.linspace(0, 2, 21).round(1).tolist()))
    use = dice.pick("({}) * zeal", "({}) * logistic(8 * (2 * peers(I) - zeal))")
    case = with_rate(case, dice.pick(0, 0, 1), use).changed(attributes={"zeal": 1})
    return case.among(zeal=values) if dice.chance(0.85) else case


@feature(0.1, needs=["flows"])
def groups(case, dice):
    role = dice.pick("", ", role = elder")
    case = with_rate(case, 0, f"{{}} + {dice.number(0.1, 0.4)} * peers(I, group = home{role})")
    return case.among(group_size=dice.pick(4, 12))


@feature(0.4, needs=["flows"])
def turnover(case, dice):
    case = case.adding(
        "parameters", mu=dice.number(0.02, 0.15), L=dice.number(0.02, 0.1) * case.unit
    )
    dying = dice.pick(case.states, case.states, ["I"])
    extra = dice.pick(0, dice.number(0.05, 0.3))
    for state in dying:
        case = with_transition(case, state, None, f"mu + {extra}" if state == "I" else "mu")
    matching = f"mu * {'total' if len(dying) > 1 else 'I'}" + f" + {extra} * I" * bool(extra)
    arrivals = dice.pick(
        *[{"S": matching}] * 3,
        {"S": "L"},
        {"S": "L * (1 - 0.5 * share(I))"},
        {"S": "0.5 * L + 0.5 * mu * total"},
        {"S": "L", "I": f"{dice.number(0.05, 0.3)} * I"},
        {state: f"mu * {state}" for state in dying},
    )
    for state, rate in arrivals.items():
        case = with_transition(case, None, state, rate)
    return case


@feature(0.35, needs=["flows"])
def time_dependence(case, dice):
    # Jumps keep clear of the steps of discrete time, where rounding would decide the side.
    onset = case.definition["start"] + dice.pick(2.33, 3.57, 5.11)
    factor = dice.pick(
        "if(t < onset, 1, 0.4)",
        f"if(t < {onset:g}, 0.5, 1.2)",
        "logistic(2 * (t - onset))",
        "(1 + 0.5 * sin(2 * pi * t / 3))",
        "(0.5 + (mod(t + 0.03, 3) < 1))",
    )
    if "onset" in factor:
        case = case.adding("parameters", onset=onset)
    return with_rate(case, dice.pick(0, any_transition(case, dice)), f"({{}}) * {factor}")


@feature(0.25)
def series(case, dice):
    """It may begin after the run does, or end before it. Its jumps keep clear of the steps too."""
    knots = dice.pick([0, 1.37, 2.91, 4.43, 6.19, 8.03], [0.57, 3.07, 3.11, 5.53], [-1, 3.57, 9])
    entry = {
        "times": [case.definition["start"] + knot for knot in knots],
        "values": [dice.number(0.3, 1.3) for _ in knots],
        "between": dice.pick("step", "linear"),
    }
    case = case.adding("series", price=entry)
    if case.has("planned"):
        return case.adding("observables", worth="price * share(I)")
    factor = dice.pick(
        "price", "price", "exp(-price / 2)", "max(price, 0.8)", "(0.4 + (price > 0.8005))"
    )
    return with_rate(case, dice.pick(0, any_transition(case, dice)), f"({{}}) * {factor}")


@feature(0.2, needs=["flows"])
def discrete(case, dice):
    # The cap keeps the chance of a move in one step below 1 for people with many contacts.
    return with_rate(case, 0, "min({}, 2.5)").changed(step=dice.pick(0.125, 0.2))


@feature(0.2, needs=["flows"], unless=["discrete"])
def noise(case, dice):
    case = case.changed(demographic_noise=dice.pick(None, True))
    if dice.chance(0.7):
        return with_rate(case, dice.pick(0, 1), "{}", noise=dice.number(0.02, 0.15))
    return case.changed(noise={"I": f"{dice.number(0.02, 0.1)} * I"})


@feature(0.3, needs=["flows"])
def named_expression(case, dice):
    index = any_transition(case, dice)
    rate = str(case.definition["transitions"][index]["rate"])
    return with_rate(case.adding("parameters", force=rate), index, "force")


@feature(0.5)
def observables(case, dice):
    count = dice.pick(1, 2, 3)
    return case.changed(observables={f"seen{n}": any_observable(case, dice) for n in range(count)})


@feature(0.25, needs=["flows"])
def strata(case, dice):
    shares = dice.pick(*STRATA_SHARES[: 2 if case.has("network") else None])
    count = len(shares)
    table = {"names": ["a", "b", "c"][:count]}
    if len(set(shares)) > 1 or dice.chance(0.5):
        table["shares"] = shares
    if dice.chance(0.6):
        rows = dice.rng.integers(1, 6, (count, count))
        table["contacts"] = (rows / rows.sum(axis=1, keepdims=True)).tolist()
    if dice.chance(0.3):
        matrix = (0.05 * dice.rng.integers(0, 3, (count, count)) * (1 - np.eye(count))).tolist()
        table["flows"] = [{"matrix": matrix, "rate": 1, "reverse": dice.chance(0.3)}]
    if dice.chance(0.6):
        name = dice.pick("beta", "gamma")
        value = case.definition["parameters"][name]
        listed = [dice.number(0.4 * value, 1.3 * value) for _ in shares]
        case = case.adding("parameters", **{name: listed})
    if dice.chance(0.4):
        # People start in different states in each stratum, and add up as before.
        tenths = {state: [dice.pick(0, 1, 2) for _ in shares] for state in case.states[1:]}
        tenths["I"][0] += 1
        tenths = {"S": (10 - np.sum(list(tenths.values()), axis=0)).tolist(), **tenths}
        tenth = np.multiply(shares, case.unit / 10)
        sizes = {state: (tenth * n).round(12).tolist() for state, n in tenths.items()}
        case = case.changed(states=sizes)
    return case.changed(strata=table)


@feature(0.06, needs=["flows"], unless=["strata"])
def given_states(case, dice):
    return case.among(states=tuple(dice.shuffled([*case.states, "S", "S"])))


@feature(0.25, needs=["flows"], unless=["strata"])
def levers(case, dice):
    choices = {
        "damp": {"cost": f"{dice.number(1, 3)} * level^2", "set": {"beta": "beta * (1 - level)"}},
        "cure": {"cost": dice.number(10, 40) / case.unit, "from": "I", "to": "S"},
    }
    policy = {
        "period": PERIOD,
        "objective": "share(S)",
        "running": dice.pick(0, "-0.1 * share(I)", "0.2 * beta", "gamma - beta^2"),
        "cost_weight": dice.pick(0, 0.01),
    }
    if dice.chance(0.8):
        policy |= {"income": dice.number(0.5, 3), "income_every": dice.pick(2, 4)}
    chosen = dice.pick(["damp"], ["cure"], ["damp", "cure"])
    return case.changed(levers={name: choices[name] for name in chosen}, policy=policy)


@feature(0.8, needs=["planned"])
def planned_levers(case, dice):
    choices = {
        "aid": {"supports": ["economy"], "cost": "level"},
        "teach": {"raises": ["nature"], "cost": "level / 2"},
        "meet": {"set": {"beta": "beta + 0.2 * level"}, "cost": f"{0.1 * case.unit} * level"},
    }
    chosen = dice.shuffled(choices)[: dice.pick(1, 2, 3)]
    policy = {
        "period": PERIOD,
        "income": dice.number(0.01, 0.1) * case.unit,
        "income_every": dice.pick(2, 4),
        "objective": "share(I)",
    }
    if "aid" in chosen and dice.chance(0.5):
        case = case.adding("parameters", aid=dice.number(0.1, 0.5))
    return case.changed(levers={name: choices[name] for name in chosen}, policy=policy)
