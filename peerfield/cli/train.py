import re
from typing import Any

import click

from peerfield.cli import options
from peerfield.cli.output import Output


@click.command("train")
@click.argument("model")
@click.option("--level", default="agents", show_default=True, help="The level to train on.")
@click.option(
    "--method", default="ppo", show_default=True, help="ppo, or schedule, which needs no extra."
)
@click.option(
    "--episodes", type=int, metavar="N", help="How many to train on. [default: some minutes' worth]"
)
@click.option(
    "--warm-start/--no-warm-start", default=True, help="Start PPO from the best fixed schedule."
)
@click.option("--recurrent", is_flag=True, help="Give the policy a memory.")
@click.option(
    "--spending-penalty",
    type=float,
    default=0.0,
    help="What a unit of money is worth, in the objective's units.",
)
@click.option(
    "--draws", metavar="DIR", help="A fit's folder: each episode takes its parameters from there."
)
@options.population
@options.common
@options.resume
def command(**given: Any) -> None:
    """Learn a policy for the levers of MODEL, within its budget.

    Without --out, the folder is results/NAME_policy.
    """
    model = options.take_model(given)
    given["out"] = given["out"] or "results/" + re.sub(r"\W", "_", model.name) + "_policy"
    output = Output(given)
    options.take_network(given)
    from peerfield.policy_rl.evaluation import evaluate
    from peerfield.policy_rl.training import train

    found = evaluate(train(model, **given), seed=given["seed"])
    output.finish(
        found, f"{model.name}: the objective under each policy", found.table, found.findings
    )
