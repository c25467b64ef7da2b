"""The two loops of backward induction. Values are held by case and budget.

`power_series` is the sum in uniformisation (Jensen, 1953), by Horner's rule. Its matrix is in
compressed rows: `starts`, `columns` and `entries`.
"""

from peerfield.support.arrays import Floats, Integers
from peerfield.support.jit import kernel


@kernel
def power_series(
    starts: Integers,
    columns: Integers,
    entries: Floats,
    weights: Floats,
    values: Floats,
    sums: Floats,
) -> None:
    """Leave the sum of `weights[k] * matrix^k @ values` in `sums[0]`. Both `sums` begin at zero."""
    for power in range(len(weights) - 1, -1, -1):
        old = sums[1 - power % 2]
        new = sums[power % 2]
        weight = weights[power]
        for case in range(len(values)):
            own = values[case]
            out = new[case]
            index = starts[case]
            end = starts[case + 1]
            if end - index >= 3:  # Three entries in one pass over the budgets are much quicker.
                a, x = entries[index], old[columns[index]]
                b, y = entries[index + 1], old[columns[index + 1]]
                c, z = entries[index + 2], old[columns[index + 2]]
                for at in range(len(out)):
                    out[at] = weight * own[at] + a * x[at] + b * y[at] + c * z[at]
                index += 3
            else:
                for at in range(len(out)):
                    out[at] = weight * own[at]
            for rest in range(index, end):
                a, x = entries[rest], old[columns[rest]]
                for at in range(len(out)):
                    out[at] += a * x[at]


@kernel
def add_outcomes(
    origins: Integers,
    cases: Integers,
    chances: Floats,
    bills: Integers,
    penalties: Floats,
    next_budgets: Integers,
    ahead: Floats,
    out: Floats,
) -> None:
    """Add what each outcome is worth to its origin. `bills` index the two arrays that follow."""
    for row in range(len(origins)):
        chance = chances[row]
        penalty = penalties[bills[row]]
        after = next_budgets[bills[row]]
        worth = ahead[cases[row]]
        total = out[origins[row]]
        for budget in range(len(total)):
            total[budget] += chance * (worth[after[budget]] - penalty)
