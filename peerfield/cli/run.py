"""`peerfield run`: a model at one level."""

from typing import TYPE_CHECKING

import click

from peerfield.cli import options
from peerfield.cli.inputs import load_model
from peerfield.cli.network_options import NetworkOptions
from peerfield.cli.output import Output, show

if TYPE_CHECKING:
    from peerfield.support.workers import Workers


@click.command("run")
@click.argument("source", metavar="MODEL")
@options.level
@click.option("--replicates", type=int, default=1, show_default=True, metavar="R")
@click.option(
    "--switch-at",
    type=int,
    metavar="N",
    help="zoom: the head count at which equations take over. [default: 1000]",
)
@click.option(
    "--events",
    is_flag=True,
    help="agents, mesa: log each person's changes and who caused them, in events.csv.",
)
@options.population
@options.span
@options.common
def command(
    source: str,
    level: str,
    replicates: int,
    switch_at: int | None,
    events: bool,
    agents: int | None,
    network_options: NetworkOptions,
    workers: "Workers",
    until: float | None,
    every: float,
    seed: int,
    settings: tuple[str, ...],
    out: str | None,
    overwrite: bool,
) -> None:
    """Run MODEL at one level."""
    output = Output(out, overwrite)
    model = load_model(source, settings)
    network = network_options.read()
    from peerfield.simulation.running import run

    result = run(
        model,
        level,
        agents=agents,
        network=network,
        replicates=replicates,
        until=until,
        every=every,
        seed=seed,
        switch_at=switch_at,
        workers=workers,
        events=events,
    )
    with output.saved(result):
        title = f"{model.name} at level {result.level}: {result.population}"
        findings = []
        if result.events is not None:
            from peerfield.report.runs import peer_findings

            findings = peer_findings(result.peer_shares())
            if out is None:
                findings.append(f"Add --out DIR to keep the {len(result.events):,} events.")
        show(title, result.summary(), findings, result.notes)
