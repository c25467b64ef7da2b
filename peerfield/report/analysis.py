"""The report on a model's equilibria and R0."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from peerfield.data.folder import network_files
from peerfield.data.networks.network import Network
from peerfield.data.networks.population import NetworkLike
from peerfield.meanfield.analysis.equilibria import Equilibrium
from peerfield.model.definition import Model
from peerfield.report.contents import Contents, Files, make_record, model_sections
from peerfield.report.page import Page, Section
from peerfield.simulation.analysis import equilibria, r0
from peerfield.simulation.setting import Setting
from peerfield.support.errors import PeerfieldError, PeerfieldWarning


class Analysis(NamedTuple):
    """What `peerfield analyse` found."""

    model: Model
    equilibria: list[Equilibrium]
    r0_text: str
    """R0 in words, or why there is none."""
    options: dict[str, Any]
    warnings: tuple[str, ...] = ()
    network: Network | None = None

    @property
    def table(self) -> pd.DataFrame:
        rows = [[point.stability, *point.sizes.values()] for point in self.equilibria]
        return pd.DataFrame(rows, columns=["(stability)", *self.model.states])

    @property
    def findings(self) -> list[str]:
        findings = [self.r0_text]
        if any(point.in_shares for point in self.equilibria):
            findings.append("The population never settles, so these are equilibria of the shares.")
        if any(point.stability == "neutral" for point in self.equilibria):
            findings.append("A neutral equilibrium may stand for a whole line of them.")
        if self.model.process.tie_rules:
            findings.append("Equilibria are not worked out for a model with [[ties]].")
        elif not self.equilibria:
            findings.append("No equilibrium was found.")
        return findings


def analyse(
    model: Model,
    *,
    infected: Sequence[str] | None = None,
    network: NetworkLike = None,
    at: float | None = None,
    seed: int = 0,
) -> Analysis:
    """The equilibria and R0, with their warnings kept for the report."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", PeerfieldWarning)
        ties = None if network is None else Setting.of(model, None, network, seed).network
        try:
            r0_text = repr(r0(model, infected, network=ties or network, at=at, seed=seed))
        except PeerfieldError as error:
            if infected:
                raise
            r0_text = f"No R0: {error}"
        points = []
        if not model.process.tie_rules:
            points = equilibria(model, network=ties or network, at=at, seed=seed)
    cautions = tuple(dict.fromkeys(str(warning.message) for warning in caught))
    name = ties.name if ties else network
    options = {"infected": infected, "at": at, "network": name, "seed": seed}
    return Analysis(model, points, r0_text, options, cautions, ties)


def analysis_contents(analysis: Analysis) -> Contents:
    model = analysis.model
    page = Page(
        f"{model.name}: equilibria and R0",
        findings=analysis.findings,
        warnings=analysis.warnings,
        sections=[Section("Equilibria", table=analysis.table), *model_sections(model)],
    )
    record = make_record("analyse", analysis.options["seed"], model, analysis.options)
    record["warnings"] = list(analysis.warnings)
    files: Files = {
        "equilibria.csv": analysis.table,
        **network_files(analysis.network, record["seed"]),
    }
    return Contents(record, files, page)
