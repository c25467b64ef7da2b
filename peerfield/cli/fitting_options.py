"""The options that `fit` and `forecast` share."""

import click

from peerfield.cli import options
from peerfield.cli.grouping import together
from peerfield.cli.inputs import number_or_text


def _number_or_text(
    context: click.Context, option: click.Parameter, text: str | None
) -> float | str | None:
    return None if text is None else number_or_text(text)


noise = click.option(
    "--noise",
    callback=_number_or_text,
    help='A known sd or dispersion, or "separate" for one for each variable.',
)
filter_name = click.option(
    "--filter",
    "filter_name",
    type=click.Choice(["gaussian", "particle"]),
    help="What follows the state through the data. [default: gaussian where that holds]",
)
measuring = together(
    options.observe,
    click.option(
        "--sample-size",
        callback=_number_or_text,
        metavar="N|COLUMN",
        help="How many people each survey asked.",
    ),
    click.option(
        "--units",
        type=click.Choice(["shares", "sizes"]),
        help="What the data are, if it is not clear.",
    ),
    click.option(
        "--date-marks",
        type=click.Choice(["start", "end"]),
        help="Which end of its period the time of new cases or of an adoption is, if not clear.",
    ),
)
