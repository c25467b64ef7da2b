"""The page that Solara loads. `serve` has set the scene by then."""

import solara
from mesa.visualization import Slider, SolaraViz
from mesa.visualization.utils import update_counter

from peerfield.explorer.figures import draw_curves, draw_people
from peerfield.explorer.scene import SLIDER, Showing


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
        shares = ", ".join(f"{state} {last[state]:.1%}" for state in showing.scene.model.states[:8])
        solara.Text(f"At time {showing.level.time:g}: {shares}. Sliders take effect at Reset.")
        if showing.problem:
            solara.Error(showing.problem)


@solara.component
def Page() -> None:
    scene = Showing.scene
    sliders = {
        SLIDER + name: Slider(
            name, value, low, high, float(f"{(high - low) / 200:.1g}"), dtype=float
        )
        for name, (value, low, high) in scene.sliders.items()
    }
    SolaraViz(
        solara.use_memo(Showing, []),
        components=[People, Curves],
        model_params=sliders,
        name=scene.model.name,
    )
