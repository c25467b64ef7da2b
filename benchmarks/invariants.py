"""Generated models against the invariants of tests/invariants. Exits with 1 on any breach.

    python benchmarks/invariants.py --models 5000 --processes 2
    python benchmarks/invariants.py --first 17 --models 1 --only identical_strata
    python benchmarks/invariants.py --models 500 --having after timed

Each model draws some of the checks, at some of the levels. `--only` runs the checks that it names
at every level, with the same random choices as in a full run. To test another version of
Peerfield, put that on PYTHONPATH.
"""

import argparse
import contextlib
import itertools
import multiprocessing
import sys
import textwrap
from collections import Counter
from functools import partial
from pathlib import Path

from tqdm import tqdm

import peerfield as pf

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from invariants.case import LEVELS
from invariants.checks import CHECKS
from invariants.features import FEATURES
from invariants.generator import draw
from invariants.trials import BREACH, EXCUSED, HELD, REFUSED, is_drawn, trial


def trials_of(seed, only, levels):
    case = draw(seed)
    outcomes = []
    for name in only or CHECKS:
        for level in CHECKS[name].levels:
            if level in levels and (only or is_drawn(seed, name, level)):
                outcomes.append(trial(seed, case, name, level))
    return outcomes


def describe(breaches):
    lines = [f"BREACH seed {b.seed}, {b.check} at {b.level}: {b.message}" for b in breaches]
    return "\n".join([*lines, textwrap.indent(str(draw(breaches[0].seed)), "    ")])


def print_table(outcomes):
    ran = Counter((o.check, o.level) for o in outcomes if o.verdict in (HELD, BREACH))
    verdicts = Counter((o.check, o.verdict) for o in outcomes)
    ends = (REFUSED, EXCUSED, BREACH)
    print("\nHow often each check reached a verdict at each level, and how the others ended")
    print(f"{'check':34}" + "".join(f"{word:>8}" for word in (*LEVELS, *ends, "CPU s")))
    tried = {o.check for o in outcomes}
    for name in CHECKS:
        if name not in tried:
            continue
        cells = [ran[name, level] if level in CHECKS[name].levels else "-" for level in LEVELS]
        cells += [verdicts[name, verdict] for verdict in ends]
        cells.append(round(sum(o.seconds for o in outcomes if o.check == name)))
        print(f"{name:34}" + "".join(f"{cell:>8}" for cell in cells))
    breaches = sum(o.verdict == BREACH for o in outcomes)
    minutes = sum(o.seconds for o in outcomes) / 60
    print(f"\n{ran.total():,} verdicts, {breaches:,} breaches, {minutes:.1f} CPU minutes")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--models", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0, help="the first model's seed")
    parser.add_argument("--only", action="append", choices=CHECKS, metavar="CHECK")
    parser.add_argument("--level", action="append", choices=LEVELS, help="only at these")
    parser.add_argument(
        "--having",
        nargs="+",
        choices=FEATURES,
        metavar="FEATURE",
        help="only models with any of these",
    )
    parser.add_argument("--processes", type=int, default=1)
    given = parser.parse_args()
    seeds = itertools.count(given.first)
    if given.having:
        seeds = (seed for seed in seeds if draw(seed).has(*given.having))
    seeds = list(itertools.islice(seeds, given.models))
    work = partial(trials_of, only=given.only, levels=given.level or LEVELS)
    print(f"Testing {Path(pf.__file__).parent} on the seeds {seeds[0]} to {seeds[-1]}")
    outcomes = []
    with contextlib.ExitStack() as stack:
        each = map
        if given.processes > 1:
            each = stack.enter_context(multiprocessing.Pool(given.processes)).imap
        pause = 0.5 if sys.stderr.isatty() else 30
        for found in tqdm(each(work, seeds), total=len(seeds), unit="model", mininterval=pause):
            outcomes += found
            if breaches := [outcome for outcome in found if outcome.verdict == BREACH]:
                tqdm.write(describe(breaches))
                sys.stdout.flush()
    print_table(outcomes)
    return any(outcome.verdict == BREACH for outcome in outcomes)


if __name__ == "__main__":
    sys.exit(main())
