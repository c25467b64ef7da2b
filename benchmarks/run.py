"""Run Peerfield and its peers side by side. Needs the extra `bench`."""

import argparse
import importlib

CASES = ("network_sir", "ode_batch", "thesis_abc", "water_meters", "zoom", "scaling", "edge_lists")

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; all by default")
    cases = parser.parse_args().cases or CASES
    if unknown := set(cases) - set(CASES):
        parser.error(f"unknown case {unknown.pop()}")
    for case in cases:
        importlib.import_module(case).main()
