"""`peerfield train`: a policy for a model's levers."""

import re
from typing import TYPE_CHECKING

import click

from peerfield.cli import options
from peerfield.cli.inputs import load_model
from peerfield.cli.network_options import NetworkOptions
from peerfield.cli.output import Output, show

if TYPE_CHECKING:
    from peerfield.support.workers import Workers


@click.command("train")
@click.argument("source", metavar="MODEL")
@click.option("--level", default="agents", show_default=True, help="The level to train on.")
@click.option("--method", help="direct, ppo (needs the extra rl) or schedule. [default: direct]")
@click.option(
    "--episodes",
    type=int,
    metavar="N",
    help="How many to train on. [default: a minute or two's worth]",
)
@click.option(
    "--warm-start/--no-warm-start", default=True, help="Let learning begin from the best schedule."
)
@click.option("--recurrent", is_flag=True, help="Give the policy a memory, with PPO.")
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
def command(
    source: str,
    level: str,
    method: str | None,
    episodes: int | None,
    warm_start: bool,
    recurrent: bool,
    spending_penalty: float,
    draws: str | None,
    agents: int | None,
    network_options: NetworkOptions,
    workers: "Workers",
    seed: int,
    settings: tuple[str, ...],
    out: str | None,
    overwrite: bool,
    resume: bool,
) -> None:
    """Learn a policy for the levers of MODEL, within its budget.

    Without --out, the folder is results/NAME_policy.
    """
    model = load_model(source, settings)
    stem = re.sub(r"\W", "_", model.name)
    folder = out or f"results/{stem}_policy"
    output = Output(folder, overwrite, resume)
    network = network_options.read()
    from peerfield.policy_rl.evaluation import evaluate
    from peerfield.policy_rl.training import train

    policy = train(
        model,
        level,
        method=method,
        episodes=episodes,
        warm_start=warm_start,
        recurrent=recurrent,
        spending_penalty=spending_penalty,
        draws=draws,
        agents=agents,
        network=network,
        seed=seed,
        workers=workers,
        checkpoint=folder,
        resume=resume,
    )
    evaluation = evaluate(policy, seed=seed)
    with output.saved(evaluation):
        title = f"{model.name}: the objective under each policy"
        show(title, evaluation.table, "\n".join(evaluation.findings).splitlines())
