"""The sizes beyond which input is refused. docs/limits.md states them for users."""

from numbers import Integral

from peerfield.support.errors import PeerfieldError

MODEL_FILE_BYTES = 1_000_000
TABLE_FILE_BYTES = 50_000_000
TABLE_CELLS = 3_000_000
NETWORK_FILE_BYTES = 1_000_000_000

EXPRESSION_CHARACTERS = 10_000
EXPRESSION_DEPTH = 50
STATES = 500
TRANSITIONS = 5_000
TIE_RULES = 20
SERIES = 100
SERIES_VALUES = 15_000  # Of all of a model's series. Saved, so many still fit in a model file.

MIXED_AGENTS = 1_000_000_000
NETWORK_AGENTS = 20_000_000
MESA_AGENTS = 1_000_000
PLANNED_AGENTS = 5_000_000
PERIODS = 1_000
SURVEYED_CONDITIONS = 6  # Each doubles the cells that a sample is drawn over.

PAIR_STATES = 16
STAGES = 4_000
STAGES_OF_STEPS = 1_000
COHORT_EQUATIONS = 3_072
COHORT_EQUATIONS_DISCRETE = 30_000
DEGREE_EQUATIONS = 1_000_000

TIES = 100_000_000
PATH_STEPS = 10**11  # For betweenness and closeness: people times (people and arcs).
EVENTS = 10**11
LOGGED_EVENTS = 10_000_000
STEPS = 10_000_000
OUTPUT_VALUES = 50_000_000
NEIGHBOURHOODS = 2_000_000
EXPOSURES = 10_000_000

EXACT_CASES = 200_000
EXACT_TABLE = 5_000_000
EXACT_WORK = 40_000_000_000


def whole_number(what: str, value: object, least: int = 1, most: int | None = None) -> int:
    """`value` as an int, or an error that names `what` and the range."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise PeerfieldError(f"{what} must be a whole number of at least {least}, not {value!r}.")
    if most is not None and int(value) > most:
        raise PeerfieldError(f"{what} is {int(value):,}, over the limit of {most:,}. Use fewer.")
    return int(value)
