"""People are conserved, and running totals add up."""

import numpy as np

from ..case import EQUATIONS
from ..comparing import equal, require
from ..features import understands
from ..trials import check, only_if


@check(0.3)
def people_are_conserved(case, level, dice):
    """Each state changes by those who came less those who went."""
    moves = case.definition.get("transitions", [])
    counted = case.adding("observables", **{f"n_{m['name']}": f"moved({m['name']})" for m in moves})
    result = counted.run(level, 2, dice.seed())
    sizes = np.array([result[state] for state in case.states])
    require(sizes.min() >= -1e-7 * case.unit, f"a state holds {sizes.min():.3g}")
    equal({"total": sizes.sum(axis=0)}, {"total": result.total})
    equal({"first total": case.unit}, {"first total": result.total[:, 0]})
    if level == "sde" and "noise" in case.definition:
        return  # Noise on a state comes from nowhere.
    if not case.has("turnover"):
        equal({"total": case.unit}, {"total": result.total})
    for state in case.states if moves else ():
        signs = {m["name"]: (m.get("to") == state) - (m.get("from") == state) for m in moves}
        net = sum(sign * result[f"n_{name}"] for name, sign in signs.items())
        # Zoom rounds each state to whole people whenever it returns to agents.
        returns = 0 if result.switches is None else len(result.switches)
        rounding = returns * len(case.model.states) / case.population.size
        gap = np.abs(result[state] - result[state][:, :1] - net).max() / case.unit
        require(gap <= 1e-6 + rounding, f"{state} is off its flows by {gap:.3g} of everyone")


@check(0.15)
def running_totals(case, level, dice):
    """Against a closed form and, in equations, against the flow that they integrate."""
    only_if(case.has("flows") and understands(None, "accumulated(A)"), "it cannot accumulate")
    discount, step = dice.number(0.02, 0.3), case.definition.get("step")
    totals = {"annuity": f"accumulated(2, discount = {discount})"}
    plain = case.definition["transitions"][1].get("rate") == "gamma"
    if (
        level in EQUATIONS
        and plain
        and not isinstance(case.definition["parameters"]["gamma"], list)
    ):
        totals |= {"integral": "accumulated(gamma * I)", "count": "moved(flow1)"}
    result = case.adding("observables", **totals).run(level, 2, dice.seed())
    elapsed = case.times - case.times[0]
    paid = 2 * -np.expm1(-discount * elapsed) / discount
    if step:  # An annuity due, compounded once a step.
        growth = 1 + discount * step
        paid = 2 * growth * (1 - growth ** -(elapsed / step)) / discount
    equal({"annuity": paid}, result.values)
    if "count" in totals:
        equal({"integral": result["count"]}, result.values)
