from typing import Any

import click

from peerfield.cli import options


@click.command("models")
@click.argument("model", required=False)
@options.common
def command(out: str | None, overwrite: bool, **given: Any) -> None:
    """List the bundled models, or show the equations of MODEL.

    With --out, write the model files there, to edit, with their data and flow diagrams.
    """
    from peerfield.model.file import bundled_models, load

    if given["model"] is None:
        models = [load(name) for name in bundled_models()]
        width = max(len(model.name) for model in models)
        for model in models:
            click.echo(f"{model.name:{width}}  {model.description}")
    else:
        models = [options.take_model(given)]
        click.echo(f"{models[0].name}: {models[0].description}\n\n{models[0].equations()}\n")
        for name, parameter in models[0].parameters.items():
            click.echo(
                f"{name} = {parameter.value:g}"
                + (f"  ~ {parameter.prior}" if parameter.prior else "")
            )
    if out is not None:
        from peerfield.report.saving import export_models

        click.echo(f"\nWritten to {export_models(models, out, overwrite)}")
