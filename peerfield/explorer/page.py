"""The page that Solara loads. `serve` has set `Showing.scene` by then."""

import solara
from mesa.visualization import Slider, SolaraViz
from mesa.visualization.utils import update_counter

from peerfield.explorer.figures import draw_curves, draw_people
from peerfield.explorer.scene import SLIDER, Showing

_MOST_STATED_SHARES = 8
_SLIDER_STEPS = 200  # Roughly, since the step is rounded to one digit.


@solara.component
def People(showing: Showing) -> None:
    update_counter.get()
    solara.FigureMatplotlib(draw_people(showing), format="png")


@solara.component
def Curves(showing: Showing) -> None:
    update_counter.get()
    with solara.Column():
        solara.FigureMatplotlib(draw_curves(showing), format="png")
        last = showing.shares[-1]
        states = showing.scene.model.states[:_MOST_STATED_SHARES]
        shares = ", ".join(f"{state} {last[state]:.1%}" for state in states)
        solara.Text(f"At time {showing.level.time:g}: {shares}. Sliders take effect at Reset.")
        if showing.problem:
            solara.Error(showing.problem)


@solara.component
def Page() -> None:
    scene = Showing.scene
    sliders = {}
    for name, (value, low, high) in scene.sliders.items():
        step = float(f"{(high - low) / _SLIDER_STEPS:.1g}")
        sliders[SLIDER + name] = Slider(name, value, low, high, step, dtype=float)
    SolaraViz(
        solara.use_memo(Showing, []),
        components=[People, Curves],
        model_params=sliders,
        name=scene.model.name,
    )
