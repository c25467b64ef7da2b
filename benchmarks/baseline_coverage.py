"""How often each baseline's 95 % band holds its own synthetic process, 1 and 4 steps on.

Run it from the repository's root: python -m benchmarks.baseline_coverage [NAME ...]
"""

import sys

from tests.uq.forecasting.baselines.test_every_baseline import LEAST, coverages

REPLICATES = 200

for name in sys.argv[1:] or LEAST:
    for count in (4, 15, 60, 300):
        if count < LEAST[name]:
            continue
        found = 100 * coverages(name, count, REPLICATES)
        error = found.std(axis=0, ddof=1) / REPLICATES**0.5
        print(f"{name:20}{count:4} values  {found.mean(axis=0).round(1)} +- {error.round(1)}")
