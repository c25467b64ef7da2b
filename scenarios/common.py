"""What the scenario scripts share: their two options, and how they print and save."""

import argparse
import warnings
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import peerfield as pf


class Study:
    def __init__(self, description: str | None, *file_options: str) -> None:
        parser = argparse.ArgumentParser(description=description)
        parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
        parser.add_argument("--out", type=Path, help="a folder for the reports and figures")
        parser.add_argument(
            "--overwrite", action="store_true", help="replace what is in that folder"
        )
        for option in file_options:
            parser.add_argument(f"--{option}", type=Path, metavar="FILE")
        options = parser.parse_args()
        if options.out and any(options.out.glob("*")) and not options.overwrite:
            parser.error(f"{options.out} is not empty. Choose another folder, or add --overwrite.")
        self.options = options
        # Each study prints the warnings that bear on it.
        warnings.simplefilter("ignore", pf.PeerfieldWarning)

    def size(self, full: int, quick: int) -> int:
        return quick if self.options.quick else full

    def show(self, title: str, table: object) -> None:
        if isinstance(table, dict):
            table = pd.DataFrame(table)
        if isinstance(table, pd.DataFrame):
            has_row_labels = table.index.dtype.kind != "i" or bool(table.index.name)
            table = table.to_string(float_format="{:.5g}".format, na_rep="", index=has_row_labels)
        print(f"\n{title}\n{table}")

    def save(self, name: str, result: object) -> None:
        """A result goes in a folder of this name, and a figure in a PNG file."""
        if self.options.out is None:
            return
        if isinstance(result, Figure):
            self.options.out.mkdir(parents=True, exist_ok=True)
            result.savefig(self.options.out / f"{name}.png", dpi=130)
        else:
            pf.save(result, self.options.out / name, overwrite=self.options.overwrite)

    def beside(self, title: str, published: dict[str, tuple], ours: pd.DataFrame) -> None:
        """Published (middle, lower, upper) beside the first such columns of ours."""
        label = "variable" if "variable" in ours else "parameter"
        middle = "median" if "median" in ours else "estimate"
        ours = ours.set_index(label).loc[list(published), [middle, "lower", "upper"]]
        theirs = pd.DataFrame(published.values(), ours.index, ours.columns)
        self.show(title, pd.concat({"published": theirs, "ours": ours}, axis=1))

    def compare(
        self, model: pf.Model | str, name: str = "levels", **options: object
    ) -> pf.Comparison:
        comparison = pf.compare(model, replicates=self.size(100, 10), **options)
        self.show("Equations against agents", "\n".join(comparison.findings))
        self.save(name, comparison)
        return comparison
