"""Subgroups add up to the population."""

from ..case import levels_with
from ..comparing import equal, same_states
from ..people_and_ties import with_a_score
from ..trials import accepted, check, noting, only_if


@check(0.2, levels_with("subgroups"))
def subgroups_add_up(case, level, dice):
    """A subgroup of everyone is everyone, two that complement each other add up, and none of them
    changes the states.
    """
    only_if(case.has("flows"), "planned behaviour has no subgroups")
    case, score, middle = with_a_score(case, dice)
    everyone = dice.pick("1", f"{score} >= 0")
    watched = case.adding(
        "observables",
        whole=f"subgroup(I, where = {everyone})",
        whole_share=f"share(I, where = {everyone})",
        plain_share="share(I)",
        above=f"subgroup(I, where = {score} > {middle})",
        below=f"subgroup(I, where = {score} <= {middle})",
    )
    accepted(watched, level)
    result = watched.run(level, 2, dice.seed())
    with noting(f"by {score}"):
        found = {"whole": result["whole"], "parts": result["above"] + result["below"]}
        equal(dict.fromkeys(found, result["I"]), found)
        equal({"whole_share": result["plain_share"]}, result.values)
        same_states(case, watched, level, dice)
