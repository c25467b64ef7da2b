"""Show that two versions of Peerfield give the same numbers, bit for bit.

    python benchmarks/same_numbers --write FILE    # with the old version
    python benchmarks/same_numbers --check FILE    # with the new one; exits with 1 if any differ

`--only REGEX` picks cases by name. Numbers, texts and warnings are reported separately. Use the
same machine and the same dependencies for both runs. The cases use only the public API.
"""

import argparse
import contextlib
import importlib
import json
import re
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

from differences import differences
from recording import flatten
from registry import CASES

import peerfield as pf

AREAS = ("run", "planned", "level", "coupling", "analysis", "fit", "policy", "data", "cli")


def record(case):
    """Run a case in an empty folder, and return its numbers, texts and warnings."""
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.simplefilter("always")
        leaves = dict(flatten(case()))
    return {
        "numbers": {path: leaf for path, leaf in leaves.items() if isinstance(leaf, dict)},
        "texts": {path: leaf for path, leaf in leaves.items() if isinstance(leaf, str)},
        "warnings": [str(w.message) for w in caught if issubclass(w.category, pf.PeerfieldWarning)],
    }


def record_all(names):
    """The record of each case that ran, and the error of each that did not."""
    records = {}
    errors = []
    for name in names:
        print(f"{name:<56}", end="", flush=True)
        began = time.perf_counter()
        try:
            records[name] = record(CASES[name])
        except Exception as error:
            errors.append(("errors", name, f"{type(error).__name__}: {error}"))
            traceback.print_exc()
        print(f"{time.perf_counter() - began:6.2f} s", flush=True)
    return records, errors


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    action = parser.add_mutually_exclusive_group(required=True)
    action.add_argument("--write", type=Path, metavar="FILE", help="store the results as JSON")
    action.add_argument("--check", type=Path, metavar="FILE", help="compare with stored results")
    parser.add_argument("--only", type=re.compile, default="", metavar="REGEX")
    options = parser.parse_args()

    for area in AREAS:
        importlib.import_module(f"{area}_cases")
    names = [name for name in CASES if options.only.search(name)]
    if not names:
        parser.error("no case matches --only")
    if options.check and not options.check.is_file():
        parser.error(f"{options.check} is not a file")
    stored = json.loads(options.check.read_text()) if options.check else {}
    stored = {name: kept for name, kept in stored.items() if options.only.search(name)}

    print(f"Peerfield from {Path(pf.__file__).parent}")
    began = time.perf_counter()
    records, problems = record_all(names)
    print(f"\n{len(names)} cases in {time.perf_counter() - began:.0f} s")
    if options.check:
        problems += differences(stored, records, names)
    for kind, name, detail in sorted(problems):
        print(f"{kind.upper():<9}{name}: {detail}")
    if problems:
        print(f"{len({name for _, name, _ in problems})} case(s) differ or failed.")
        return 1
    if options.write:
        options.write.write_text(json.dumps(records))
        print(f"Wrote {options.write}.")
    else:
        print("All numbers, texts and warnings are the same.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
