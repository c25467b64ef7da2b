"""The page that Solara loads. `serve` has set `ExplorerModel.setup` by then."""

import solara
from mesa.visualization import Slider, SolaraViz
from mesa.visualization.utils import update_counter

from peerfield.explorer.figures import draw_curves, draw_people
from peerfield.explorer.model import SLIDER, ExplorerModel

_MOST_STATED_SHARES = 8
_SLIDER_STEPS = 200  # Roughly, since the step is rounded to one digit.


@solara.component
def People(explorer: ExplorerModel) -> None:
    update_counter.get()
    solara.FigureMatplotlib(draw_people(explorer), format="png")


@solara.component
def Curves(explorer: ExplorerModel) -> None:
    update_counter.get()
    with solara.Column():
        solara.FigureMatplotlib(draw_curves(explorer), format="png")
        last = explorer.shares[-1]
        states = explorer.setup.model.states[:_MOST_STATED_SHARES]
        shares = ", ".join(f"{state} {last[state]:.1%}" for state in states)
        solara.Text(f"At time {explorer.level.time:g}: {shares}. Sliders take effect at Reset.")
        if explorer.problem:
            solara.Error(explorer.problem)


@solara.component
def Page() -> None:
    setup = ExplorerModel.setup
    sliders = {}
    for name, (value, low, high) in setup.sliders.items():
        step = float(f"{(high - low) / _SLIDER_STEPS:.1g}")
        sliders[SLIDER + name] = Slider(name, value, low, high, step, dtype=float)
    SolaraViz(
        solara.use_memo(ExplorerModel, []),
        components=[People, Curves],
        model_params=sliders,
        name=setup.model.name,
    )
