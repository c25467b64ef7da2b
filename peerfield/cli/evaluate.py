from typing import Any

import click

from peerfield.cli import options
from peerfield.cli.output import Output


@click.command("evaluate")
@click.argument("folder", metavar="DIR")
@click.option(
    "--episodes", type=int, metavar="N", help="How many unseen populations. [default: up to 2000]"
)
@click.option("--model", metavar="MODEL", help="Another model with the same states and levers.")
@click.option("--level", help="Another level than it was trained on.")
@click.option(
    "--draws", metavar="DIR", help="A fit's folder: each episode takes its parameters from there."
)
@options.population
@options.common
def command(folder: str, **given: Any) -> None:
    """Score the policy that `train` saved in DIR, beside its baselines."""
    output = Output(given)
    from peerfield.data.folder import read_record
    from peerfield.model.definition import Model
    from peerfield.policy_rl.evaluation import evaluate

    changed = given["model"] is not None or given["settings"]
    given["model"] = given["model"] or Model(**read_record(folder, "train")["model"])
    model = options.take_model(given)
    options.take_network(given)
    chosen = {name: value for name, value in given.items() if value is not None}
    found = evaluate(folder, **(chosen | {"model": model} if changed else chosen))
    output.finish(
        found, f"{model.name}: the objective under each policy", found.table, found.findings
    )
