"""Each feature at the setting where it does nothing.

A function here gets a case that lacks the feature, and returns one that must behave the same.
"""

from .generator import any_transition, with_rate, with_transition

NEUTRAL = {}


def neutral(needs=("flows",), unless=()):
    """Name the function after its feature in generator.py."""

    def register(add):
        NEUTRAL[add.__name__] = (add, needs, (add.__name__, *unless))
        return add

    return register


@neutral(needs=["flows", "network"], unless=["directed"])
def weighted(case, dice):
    return case.among(weights=(1,))


@neutral()
def attributes(case, dice):
    case = with_rate(case, dice.pick(0, 1), "({}) * zeal / 2").changed(attributes={"zeal": 2})
    return case.among(zeal=(2,)) if dice.chance(0.7) else case


@neutral()
def groups(case, dice):
    case = with_rate(case.adding("parameters", close=0), 0, "{} + close * peers(I, group = home)")
    return case.among(group_size=4)


@neutral()
def turnover(case, dice):
    case = with_transition(case.adding("parameters", none=0), "I", None, "none")
    return with_transition(case, None, "S", "none * total")


@neutral()
def time_dependence(case, dice):
    factor = dice.pick("(sin(t)^2 + cos(t)^2)", f"if(t < {case.definition['end'] + 1}, 1, 0)")
    return with_rate(case, any_transition(case, dice), f"({{}}) * {factor}")


@neutral()
def series(case, dice):
    times = [case.definition["start"] + knot for knot in (0, 2.5, 8)]
    entry = {"times": times, "values": [2, 2, 2], "between": dice.pick("step", "linear")}
    case = case.adding("series", price=entry)
    return with_rate(case, any_transition(case, dice), "({}) * price / 2")


@neutral(unless=["discrete"])
def noise(case, dice):
    case = with_rate(case.adding("parameters", calm=0), 0, "{}", noise="calm")
    return case.changed(demographic_noise=True)


@neutral(unless=["levers", "given_states"])
def strata(case, dice):
    return case.changed(strata={"names": ["all"], "contacts": dice.pick(None, [[1]])})


@neutral(unless=["strata"])
def levers(case, dice):
    lever = {"cost": "level", "set": {"gamma": "gamma + level"}}
    return case.changed(levers={"idle": lever}, policy={"period": 2, "objective": "share(S)"})


@neutral(needs=["planned"])
def planned_levers(case, dice):
    lever = {"cost": "level", "supports": ["economy"]}
    policy = {"period": 2, "income": 0, "objective": "share(I)"}
    return case.adding("parameters", aid=0.5).changed(levers={"aid": lever}, policy=policy)
