"""The report on a model's equilibria and R0."""

from typing import Any, NamedTuple

import pandas as pd

from peerfield.meanfield.analysis.equilibria import Equilibrium
from peerfield.model.definition import Model
from peerfield.report.page import Page, Section
from peerfield.report.runs import model_sections
from peerfield.report.saving import Contents, contents


class Analysis(NamedTuple):
    model: Model
    equilibria: list[Equilibrium]
    threshold: str
    options: dict[str, Any]
    warnings: tuple[str, ...] = ()

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame(
            [[e.stability, *e.sizes.values()] for e in self.equilibria],
            columns=["(stability)", *self.model.states],
        )

    @property
    def findings(self) -> list[str]:
        remarks = {
            "The population never settles, so these are equilibria of the shares.": any(
                e.in_shares for e in self.equilibria
            ),
            "A neutral equilibrium may stand for a whole line of them.": any(
                e.stability == "neutral" for e in self.equilibria
            ),
            "No equilibrium was found.": not self.equilibria,
        }
        return [self.threshold, *(remark for remark, applies in remarks.items() if applies)]


@contents.register
def _(analysis: Analysis) -> Contents:
    page = Page(
        f"{analysis.model.name}: equilibria and R0",
        findings=analysis.findings,
        warnings=analysis.warnings,
    )
    page.sections = [Section("Equilibria", table=analysis.table), *model_sections(analysis.model)]
    record = {
        "command": "analyse",
        "seed": analysis.options["seed"],
        "model": analysis.model.to_dict(),
        "options": analysis.options,
        "warnings": list(analysis.warnings),
    }
    return Contents(record, {"equilibria.csv": analysis.table}, page)
