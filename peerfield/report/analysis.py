"""The report on a model's equilibria and R0."""

from typing import Any, NamedTuple

import pandas as pd

from peerfield.meanfield.analysis.equilibria import Equilibrium
from peerfield.model.definition import Model
from peerfield.report.contents import Contents, make_record, model_sections
from peerfield.report.page import Page, Section


class Analysis(NamedTuple):
    """What `peerfield analyse` found."""

    model: Model
    equilibria: list[Equilibrium]
    r0_text: str
    """R0 in words, or why there is none."""
    options: dict[str, Any]
    warnings: tuple[str, ...] = ()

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
        if not self.equilibria:
            findings.append("No equilibrium was found.")
        return findings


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
    return Contents(record, {"equilibria.csv": analysis.table}, page)
