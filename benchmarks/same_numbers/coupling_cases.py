"""Zoom, Russian Doll, Collaboration, and the wrappers of a user's own model."""

from level_cases import look, steer
from registry import add, case
from subjects import collaboration, doll, function_level, mesa_level, meters, sir, zoom

import peerfield as pf

SYSTEMS = {
    "zoom_on_condition": zoom,
    "zoom_at_time": lambda: zoom(at=3),
    "zoom_discrete": lambda: zoom(sir(step=0.5)),
    "doll_top_down": doll,
    "doll_bottom_up": lambda: doll(order="bottom-up"),
    "doll_of_equations": lambda: doll(inner="ode"),
    "doll_with_mesa": lambda: doll(inner="mesa"),
    "doll_discrete": lambda: doll(sir(step=0.5)),
    "collaboration_parallel": collaboration,
    "collaboration_sequential": lambda: collaboration(exchange="sequential"),
    "collaboration_of_equations": lambda: collaboration("ode"),
    "function_level": function_level,
    "mesa_level": mesa_level,
}


def run(make, until=8, **options):
    return pf.run(make(), until=until, replicates=2, seed=4, workers=1, **options)


def zoom_in_doll():
    inner = pf.Part("inner", zoom(), 1, openness=0.5)
    return pf.RussianDoll(pf.Part("outer", pf.level(sir(), agents=900), 1, [inner]))


def market():
    def buzz(t, y, p):
        return {"posts": 50 * p["users"] - 0.2 * y["posts"]}

    media = pf.FunctionLevel(
        buzz, {"posts": 0}, {"users": 0}, time_unit="month", kinds={"posts": "number"}
    )
    links = [
        pf.Link("buyers.adopted", "media.users"),
        pf.Link("0.03 + media.posts / 1000", "buyers.p", delay=0.5),
    ]
    levels = {"buyers": pf.level("bass", "agents", agents=300), "media": media}
    return pf.Collaboration(levels, links, ports={"media.users": "share"}, every=0.25)


for name, make in SYSTEMS.items():
    add(f"coupling/{name}", run, make)

add("coupling/zoom_in_doll", run, zoom_in_doll)
add("coupling/ports_and_clocks", run, market, until=3)
add("coupling/zoom_planned", run, lambda: zoom(meters(aid=0.2), at=1), until=1.5, every=0.25)
add("coupling/doll_planned", run, lambda: doll(meters(aid=0.2)), until=1)
add("coupling/doll_rows", run, doll, parameters={"school.beta": [0.1, 0.9]})
add("coupling/zoom_steered", lambda: steer(zoom()))
add("coupling/doll_steered", lambda: steer(doll()))
add("coupling/mesa_level_steered", lambda: steer(mesa_level()))
add("coupling/collaboration_steered", lambda: steer(collaboration(), "a.S", "a.I", {"a.beta": 1}))


@case("coupling/capture_and_release")
def capture_and_release():
    nested = doll()
    nested.advance(2)
    held = nested.capture("school", {"S": 5})
    nested.advance(3)
    during = look(nested)
    nested.release("school", held, state="R")
    nested.advance(5)
    return [during, look(nested)]
