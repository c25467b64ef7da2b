"""Which tasks have an exact solution, and how much work one may take."""

from peerfield.expressions.tree import leaves
from peerfield.policy_rl.policy_task import PolicyTask
from peerfield.support import limits
from peerfield.support.errors import PeerfieldError

# What things cost, in multiplications of the compiled loops, which is the unit of work.
ARRAY_ENTRY = 400
"""To work out an entry of a table with numpy."""
ARRAY_CALLS = 1_000_000
"""To make one such table, however small."""

_SMALLER = "Use fewer agents, periods or steps of effort"


class NoExactSolution(PeerfieldError):
    """The task is sound, but of a kind or a size that the exact solver does not hold."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason

    def __str__(self) -> str:
        return f"there is no exact solution: {self.reason}"


class Work:
    """A count of the work ahead. It depends on the task alone, never on the machine's speed."""

    def __init__(self, most: float) -> None:
        self.most = most
        self.total = 0.0

    def add(self, amount: float) -> None:
        self.foresee(amount)
        self.total += amount

    def foresee(self, amount: float) -> None:
        """Refuse now, if this much more is in sight."""
        if self.total + amount > self.most:
            raise NoExactSolution(
                f"it would take more than the limit of {self.most:.2g} operations. {_SMALLER}, "
                "or give `optimal_policy` a higher `most_work`."
            )

    def add_table(self, entries: int) -> None:
        """For a table that is about to be made."""
        check_size(entries)
        self.add(ARRAY_CALLS + ARRAY_ENTRY * entries)


def check_size(entries: int) -> None:
    if entries > limits.EXACT_TABLE:
        raise NoExactSolution(
            f"it needs a table of more than {limits.EXACT_TABLE:,} entries. {_SMALLER}."
        )


def check_scope(task: PolicyTask) -> None:
    if reason := _obstacle(task):
        raise NoExactSolution(f"{reason}. Use train instead.")


def _obstacle(task: PolicyTask) -> str | None:
    process = task.model.process
    policy = task.interventions
    if not task.built_from_model:
        return "the rates of a ready-made Level are not known"
    if not task.model.dynamics.has_rates:
        return f"{task.model.dynamics.name} depends on more than head counts"
    if task.options["level"] not in ("agents", "mesa"):
        return f"it is for the levels agents and mesa, not {task.options['level']}"
    if task.network is not None:
        return "with a network or a table of people, head counts do not tell what comes next"
    if process.waits or process.drawn_attributes(None) or process.subgroups:
        return "with `after`, drawn attributes or subgroups, head counts do not tell everything"
    if task.draws:
        return "with draws, the parameters are not known to the institution"
    if any(move.source is None for move in process.moves):
        return "with births or arrivals, the head counts have no bound"
    of_levers = [formula for lever in policy.levers for formula in (lever.cost, lever.success)]
    for node in leaves([policy.objective, policy.running, *of_levers], "parameter"):
        if node.value not in process.parameters:
            return f"{node.value} is a running total, which head counts do not tell"
    for node in leaves([policy.cost_weight], "parameter"):
        if any(node.value in lever.sets for lever in policy.levers):
            return f"cost_weight uses {node.value}, which a lever sets"
    return None
