"""`peerfield models`: the bundled models, or the equations of one."""

from typing import TYPE_CHECKING

import click

from peerfield.cli import options
from peerfield.cli.inputs import load_model

if TYPE_CHECKING:
    from peerfield.model.definition import Model


@click.command("models")
@click.argument("source", metavar="[MODEL]", required=False)
@options.common
def command(
    source: str | None,
    seed: int,
    settings: tuple[str, ...],
    out: str | None,
    overwrite: bool,
) -> None:
    """List the bundled models, or show the equations of MODEL.

    With --out, write the model files there, to edit, with their data and flow diagrams.
    """
    from peerfield.model.file import bundled_models, load

    if source is None:
        models = [load(name) for name in bundled_models()]
    else:
        models = [load_model(source, settings)]
    if out is not None:
        from peerfield.report.export import export_models

        export_models(models, out, overwrite)
    if source is None:
        _print_list(models)
    else:
        _print_equations(models[0])
    if out is not None:
        click.echo(f"\nWritten to {out}")


def _print_list(models: list["Model"]) -> None:
    width = max(len(model.name) for model in models)
    for model in models:
        click.echo(f"{model.name:{width}}  {model.description}")


def _print_equations(model: "Model") -> None:
    click.echo(f"{model.name}: {model.description}\n\n{model.equations()}\n")
    for name, parameter in model.parameters.items():
        prior = f"  ~ {parameter.prior}" if parameter.prior else ""
        prior += "  (drifts in a fit)" if parameter.drift else ""
        click.echo(f"{name} = {parameter.value:g}{prior}")
