"""Write a model of spreading behaviour once; run it as equations or as agents.

Everything in `__all__` is public and stays. The modules below it may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from peerfield.model import series_reader as _series_reader

if TYPE_CHECKING:
    from peerfield.agents.mesa.model import ContagionModel
    from peerfield.agents.mesa.person import Person
    from peerfield.core.level import BaseLevel
    from peerfield.core.protocols import Batch, Level, People, Simulator
    from peerfield.core.result import Result
    from peerfield.coupling.adapters import FunctionLevel, MesaLevel
    from peerfield.coupling.collaboration import Collaboration
    from peerfield.coupling.links import Link
    from peerfield.coupling.migration import Migration
    from peerfield.coupling.russian_doll import Part, RussianDoll
    from peerfield.coupling.switch import Switch
    from peerfield.coupling.zoom import Zoom
    from peerfield.data.networks.files import read_network
    from peerfield.data.networks.network import Network
    from peerfield.data.networks.recipes import generate_network
    from peerfield.data.tables.groups import read_groups
    from peerfield.data.tables.table import read_table
    from peerfield.meanfield.analysis.densities import RandomSI
    from peerfield.model.definition import Model
    from peerfield.model.file import bundled_models, load
    from peerfield.model.schema import Parameter, Transition
    from peerfield.policy_rl.control import optimal_control
    from peerfield.policy_rl.environment import PolicyEnv, PolicyVectorEnv
    from peerfield.policy_rl.evaluation import Evaluation, evaluate
    from peerfield.policy_rl.exact.optimum import optimal_policy
    from peerfield.policy_rl.policy import Policy, load_policy
    from peerfield.policy_rl.training import train
    from peerfield.report.loading import load_results
    from peerfield.report.saving import save
    from peerfield.simulation.analysis import equilibria, r0
    from peerfield.simulation.comparing import compare
    from peerfield.simulation.comparison import Comparison
    from peerfield.simulation.function import FunctionSimulator
    from peerfield.simulation.levels import level, simulator
    from peerfield.simulation.running import run
    from peerfield.simulation.seeding.result import Seeds
    from peerfield.simulation.seeding.searching import best_seeds
    from peerfield.support.errors import PeerfieldError, PeerfieldWarning
    from peerfield.uq.diffusion import fit_noise
    from peerfield.uq.fit import Fit
    from peerfield.uq.fitting import fit
    from peerfield.uq.forecasting.making import forecast
    from peerfield.uq.forecasting.result import Forecast
    from peerfield.uq.groups.result import GroupFit
    from peerfield.uq.selection import select_model
    from peerfield.uq.sensitivity import Sensitivity, sample_priors, sensitivity

__version__ = "0.1.0"

__all__ = [
    "BaseLevel",
    "Batch",
    "Collaboration",
    "Comparison",
    "ContagionModel",
    "Evaluation",
    "Fit",
    "Forecast",
    "FunctionLevel",
    "FunctionSimulator",
    "GroupFit",
    "Level",
    "Link",
    "MesaLevel",
    "Migration",
    "Model",
    "Network",
    "Parameter",
    "Part",
    "PeerfieldError",
    "PeerfieldWarning",
    "People",
    "Person",
    "Policy",
    "PolicyEnv",
    "PolicyVectorEnv",
    "RandomSI",
    "Result",
    "RussianDoll",
    "Seeds",
    "Sensitivity",
    "Simulator",
    "Switch",
    "Transition",
    "Zoom",
    "best_seeds",
    "bundled_models",
    "compare",
    "equilibria",
    "evaluate",
    "fit",
    "fit_noise",
    "forecast",
    "generate_network",
    "level",
    "load",
    "load_policy",
    "load_results",
    "optimal_control",
    "optimal_policy",
    "r0",
    "read_groups",
    "read_network",
    "read_table",
    "run",
    "sample_priors",
    "save",
    "select_model",
    "sensitivity",
    "simulator",
    "train",
]

# Each name is imported on first use, so that `import peerfield` loads nothing heavy.
_HOMES = {
    "support.errors": ("PeerfieldError", "PeerfieldWarning"),
    "model.definition": ("Model",),
    "model.schema": ("Parameter", "Transition"),
    "model.file": ("bundled_models", "load"),
    "core.protocols": ("Batch", "Level", "People", "Simulator"),
    "core.level": ("BaseLevel",),
    "core.result": ("Result",),
    "data.tables.table": ("read_table",),
    "data.tables.groups": ("read_groups",),
    "data.networks.network": ("Network",),
    "data.networks.files": ("read_network",),
    "agents.mesa.model": ("ContagionModel",),
    "agents.mesa.person": ("Person",),
    "simulation.levels": ("level", "simulator"),
    "simulation.running": ("run",),
    "simulation.seeding.searching": ("best_seeds",),
    "simulation.seeding.result": ("Seeds",),
    "simulation.comparison": ("Comparison",),
    "simulation.comparing": ("compare",),
    "report.saving": ("save",),
    "data.networks.recipes": ("generate_network",),
    "simulation.function": ("FunctionSimulator",),
    "meanfield.analysis.densities": ("RandomSI",),
    "uq.fitting": ("fit",),
    "uq.fit": ("Fit",),
    "uq.groups.result": ("GroupFit",),
    "uq.forecasting.making": ("forecast",),
    "uq.forecasting.result": ("Forecast",),
    "uq.selection": ("select_model",),
    "uq.sensitivity": ("Sensitivity", "sample_priors", "sensitivity"),
    "policy_rl.environment": ("PolicyEnv", "PolicyVectorEnv"),
    "policy_rl.policy": ("Policy", "load_policy"),
    "policy_rl.training": ("train",),
    "policy_rl.evaluation": ("Evaluation", "evaluate"),
    "coupling.adapters": ("FunctionLevel", "MesaLevel"),
    "coupling.zoom": ("Zoom",),
    "coupling.switch": ("Switch",),
    "coupling.russian_doll": ("Part", "RussianDoll"),
    "coupling.links": ("Link",),
    "coupling.migration": ("Migration",),
    "coupling.collaboration": ("Collaboration",),
    "simulation.analysis": ("equilibria", "r0"),
    "uq.diffusion": ("fit_noise",),
    "policy_rl.control": ("optimal_control",),
    "policy_rl.exact.optimum": ("optimal_policy",),
    "report.loading": ("load_results",),
}


def _read_series(*arguments: Any) -> dict[str, Any]:
    from peerfield.data.tables.series import read_series

    return read_series(*arguments)


_series_reader.install(_read_series)


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"peerfield.{home}"), name)
    raise AttributeError(f"module 'peerfield' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
