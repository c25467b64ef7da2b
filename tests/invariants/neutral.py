"""Each feature at the setting where it does nothing.

A function here gets a case, and returns one that must behave the same.
"""

from .case import LEVELS, levels_that, levels_with
from .features import any_persons_transition, any_transition, with_rate, with_transition
from .people_and_ties import plain_transitions, with_after
from .population import ALWAYS, MEETING, ONE_LAYER, RELAY, SPLIT
from .rewriting import substituted
from .trials import only_if

NEUTRAL = {}


def neutral(needs=("flows",), unless=(), levels=LEVELS):
    """One that is named after a feature of the generator gets only cases without it."""

    def register(add):
        NEUTRAL[add.__name__] = (add, needs, (add.__name__, *unless), levels)
        return add

    return register


@neutral(needs=["flows", "network"], unless=["directed"])
def weighted(case, dice):
    return case.among(weights=(1,))


@neutral()
def attributes(case, dice):
    case = with_rate(case, any_persons_transition(case, dice), "({}) * zeal / 2")
    case = case.adding("attributes", zeal=2)
    return case.among(zeal=(2,)) if dice.chance(0.7) else case


@neutral(levels=levels_with("groups"))
def groups(case, dice):
    case = with_rate(case.adding("parameters", close=0), 0, "{} + close * peers(I, group = home)")
    return case.among(group_size=4)


@neutral(unless=["layers", "timed", "tie_rules"])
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


@neutral(needs=["planned"], levels=levels_with("behaviour"))
def planned_levers(case, dice):
    lever = {"cost": "level", "supports": ["economy"]}
    policy = {"period": 2, "income": 0, "objective": "share(I)"}
    return case.adding("parameters", aid=0.5).changed(levers={"aid": lever}, policy=policy)


def _as_a_time(case, dice, *patterns):
    """A constant rate becomes a time in the state, with its mean in the place of {}."""
    plain = plain_transitions(case)
    only_if(plain, "it has no constant rate")
    index = dice.pick(*plain)
    mean = f"1 / {case.definition['transitions'][index]['rate']}"
    return with_after(case, index, dice.pick(*patterns).format(mean))


@neutral()
def exponential_time(case, dice):
    return _as_a_time(case, dice, "exponential({})")


@neutral(unless=["discrete"], levels=levels_with("after"))
def time_of_shape_one(case, dice):
    """Unlike an exponential one, these go through the timers of agents and through stages."""
    return _as_a_time(case, dice, "gamma(1, {})", "weibull(1, {})")


def _with_an_attribute(case, dice, value):
    """That is 2 for everyone."""
    case = case.adding("parameters", usual=2).adding("attributes", knack=value)
    return with_rate(case, any_persons_transition(case, dice), "({}) * knack / 2")


@neutral()
def attribute_by_formula(case, dice):
    return _with_an_attribute(case, dice, dice.pick("usual", "usual^2 - 2"))


@neutral(unless=["drawn"], levels=levels_with("drawn"))
def attribute_without_spread(case, dice):
    choices = ["normal(usual, 0)", "normal(2, usual - 2)", "uniform(usual, usual)"]
    return _with_an_attribute(case, dice, dice.pick(*choices, "lognormal(log(usual), 0)"))


@neutral(levels=levels_with("seeding"))
def seeding(case, dice):
    scores = [1, "beta - beta", *["degree() >= 0"] * 2 * case.has("network")]
    states = dice.shuffled(case.states)[: dice.pick(1, 2)]
    return case.changed(seeding={state: dice.pick(*scores) for state in states})


_ALONG_TIES = r"\b(peers|contacts)\(([^()=]*)\)"


@neutral(needs=["network"], unless=["layers"])
def one_layer(case, dice):
    if dice.chance(0.7):
        case = substituted(case, _ALONG_TIES, r"\1(\2, layer = home)")
        case = substituted(case, r"\(\)", "(layer = home)")
        if "ties" in case.definition:
            case = case.changed(ties=[rule | {"layer": "home"} for rule in case.definition["ties"]])
    return case.among(layers=ONE_LAYER)


_BARS_LAYERS = ["layers", "timed", "tie_rules", "turnover"]


@neutral(needs=["network"], unless=_BARS_LAYERS)
def split_layers(case, dice):
    return case.among(layers=SPLIT)


@neutral(needs=["flows", "network"], unless=_BARS_LAYERS, levels=levels_that("layers", "holds"))
def summed_layers(case, dice):
    """Contacts are counted in each of two layers that split the ties."""

    def summed(states):
        return f"(contacts({states}, layer = home) + contacts({states}, layer = work))"

    def by_layer(found):
        if found[1] == "contacts":
            return summed(found[2])
        return f"({summed(found[2])} / max({summed(', '.join(case.states))}, 1e-9))"

    only_if(case.rates_mention(_ALONG_TIES), "nobody looks along its ties")
    only_if("contacts" not in case.definition.get("strata", ()), "its strata weigh contacts")
    return substituted(case, _ALONG_TIES, by_layer).among(layers=SPLIT)


_BARS_TIMES = ["timed", "tie_rules", "turnover", "discrete"]


@neutral(needs=["contagion", "network"], unless=_BARS_TIMES, levels=levels_with("timed"))
def contacts_always_on(case, dice):
    return case.among(timetable=dice.pick(ALWAYS, MEETING))


@neutral(["contagion", "network"], unless=[*_BARS_TIMES, "layers"], levels=levels_with("timed"))
def contacts_in_relay(case, dice):
    """The reader joins spells that meet, but leaves to the engine those of different layers."""
    return case.among(layers=RELAY, timetable=MEETING)


@neutral(needs=["contagion", "network"], unless=_BARS_TIMES, levels=levels_with("ties"))
def tie_rules(case, dice):
    rule = {"between": ["S", "I"], "rate": dice.pick(0, "still", "still")}
    rule["action"] = dice.pick("drop", "rewire")
    return case.adding("parameters", still=0).changed(ties=[rule])
