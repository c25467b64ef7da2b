"""How often the intervals of `event-times` hold the truth, and how its permutation test does.

    python benchmarks/event_times.py [coverage] [test] [speed] [exact] [--sets N]

All data are synthetic. Coverage and the test use the simulator below, and none of Peerfield's.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd

import peerfield as pf
from peerfield.data.tables.table import ReadingOptions
from peerfield.uq.event_times.permutation import permutation_test
from peerfield.uq.event_times.posing import EventOptions, pose_events
from peerfield.uq.event_times.table import AdoptionSource
from peerfield.uq.posing import Request

PEOPLE = 300
DEGREE = 6
END = 12
TRUTH = {"p": 0.02, "q": 0.3}
CHAINS = {"chains": 32, "warmup": 100, "draws": 100}
CLOCKS = {  # The model's step, and the period by which its times are known.
    "exact": (None, None),
    "step 1": (1, None),
    "period 1": (None, 1),
    "period 3": (None, 3),
    "period 1, mixed": (None, 1),
    "period 3, mixed": (None, 3),
}
WITH_MCMC = ("exact", "step 1", "period 1")


def model(rate="p + q * peers(A)", **keys):
    parameters = {
        "p": pf.Parameter(0.05, prior="uniform(0, 0.5)"),
        "q": pf.Parameter(0.1, prior="uniform(0, 2)"),
    }
    moves = [pf.Transition("S", "A", rate)]
    return pf.Model(states={"S": 1, "A": 0}, transitions=moves, parameters=parameters, **keys)


def random_ties(rng, classes=None):
    """A matrix and its Network. With `classes`, nine ties in ten lie within one."""
    weights = np.ones((PEOPLE, PEOPLE))
    if classes is not None:
        weights = np.where(classes[:, None] == classes, 9.0, 1.0)
    upper = np.triu(rng.random(weights.shape) < DEGREE * weights / weights.sum(axis=1), 1)
    return 1.0 * (upper | upper.T), pf.Network.from_ties(PEOPLE, *np.nonzero(upper))


def hubs(rng):
    """The same for a Barabási-Albert network, in which each newcomer makes two ties."""
    network = pf.generate_network("ba:2", PEOPLE, seed=int(rng.integers(2**31)))
    return network.matrix().toarray().astype(float), network


def simulate(matrix, p, q, rng, step=None):
    """Gillespie's direct method, or a coin for each person and step."""
    looks = matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1)
    times = np.full(PEOPLE, np.nan)
    exposure = np.zeros(PEOPLE)
    now = 0.0
    while np.isnan(times).any():
        rates = (p + q * exposure) * np.isnan(times)
        now += step or rng.exponential(1 / rates.sum())
        if now > END:
            break
        if step:
            adopters = np.flatnonzero(rng.random(PEOPLE) < rates * step)
        else:
            adopters = [np.searchsorted(rates.cumsum(), rng.random() * rates.sum())]
        times[adopters] = now
        exposure += looks[:, adopters].sum(axis=1)
    return times


def table(times, **columns):
    return pd.DataFrame({"id": np.arange(len(times)), "toa": times, **columns})


def fit(subject, people, network, **options):
    options |= {"event_time": "toa", "observed_until": END, "likelihood": "event-times"}
    return pf.fit(subject, people, network=network, **options)


def coverage(sets, clocks=CLOCKS, with_mcmc=WITH_MCMC):
    print(f"| Times | Method | p covered | q covered | Mean p | Mean q | ({sets} data sets)")
    truth = np.array(list(TRUTH.values()))
    for name, (step, period) in clocks.items():
        methods = {"max-likelihood": {"starts": 1}}
        if name in with_mcmc:
            methods["mcmc"] = CHAINS
        subject = model(step=step)
        found = {method: [] for method in methods}
        for seed in range(sets):
            rng = np.random.default_rng(seed)
            matrix, network = random_ties(rng)
            if "mixed" in name:
                matrix = np.ones((PEOPLE, PEOPLE))
                network = None
            times = simulate(matrix, *truth, rng, step)
            people = table(np.ceil(times / period) * period if period else times)
            for method, options in methods.items():
                options = {"method": method, "period": period, "seed": seed, **options}
                rows = fit(subject, people, network, permutations=0, **options).parameters
                covered = (rows["lower"] <= truth) & (truth <= rows["upper"])
                found[method].append([*100 * covered, *rows["estimate"]])
        for method, rows in found.items():
            figures = "{:.1f} | {:.1f} | {:.4f} | {:.3f}".format(*np.mean(rows, axis=0))
            print(f"| {name} | `{method}` | {figures} |", flush=True)


def exact(sets):
    """The first row of `coverage`, from ten times as many data sets."""
    coverage(10 * sets, {"exact": CLOCKS["exact"]}, ())


def test(sets):
    sets *= 2
    keen = np.arange(PEOPLE) % 2
    plain = model()
    told = model("p * (1 + keen) + q * peers(A)", attributes={"keen": 0})
    by_degree = model("p * degree() + q * contacts(A)")
    alike = (0.04 + 0.16 * keen, 0, keen)
    cases = {  # The rates p and q, the classes of the ties, the model, and the options.
        "No influence": (0.08, 0, None, plain, {}),
        "No influence, by period": (0.08, 0, None, plain, {"period": 1}),
        "Homophily, and the rate does not use the trait": (*alike, plain, {}),
        "Homophily, and the rate uses it": (*alike, told, {}),
        "Homophily, and permuted within it": (*alike, plain, {"permute_within": "keen"}),
        "Hubs adopt sooner, and the rate uses `degree()`": (0.03, 0, None, by_degree, {}),
        "The same, with influence, q = 0.3": (0.01, 0.3, None, by_degree, {}),
        "Influence, q = 0.1": (0.04, 0.1, None, plain, {}),
        "Influence, q = 0.3": (0.02, 0.3, None, plain, {}),
    }
    print(f"| Truth | p at most 0.05 | ({sets} data sets, 99 permutations)")
    for name, (p, q, classes, subject, options) in cases.items():
        alarms = 0
        for seed in range(sets):
            rng = np.random.default_rng(seed)
            has_hubs = subject is by_degree
            matrix, network = hubs(rng) if has_hubs else random_ties(rng, classes)
            times = simulate(matrix, p * matrix.sum(axis=1) if has_hubs else p, q, rng)
            people = table(np.ceil(times) if "period" in options else times, keen=keen)
            # The test needs no estimates, so only the problem is posed.
            source = AdoptionSource(people, ReadingOptions(event_time="toa"), {})
            request = Request(network=network)
            posed = pose_events(subject, source, request, EventOptions(END, **options), 1)
            exposer = posed.problem.exposer
            found = permutation_test(
                exposer.rate, exposer.history, posed.network, posed.classes, 99, rng
            )
            alarms += found.p <= 0.05
        print(f"| {name} | {100 * alarms / sets:.1f} |", flush=True)


def speed(_):
    """The times are unrelated to the network, which makes no difference to the work."""
    size = 10_000
    rng = np.random.default_rng(0)
    people = table(rng.gamma(3, 3, size), age=rng.normal(size=size))
    network = pf.generate_network(f"er:{DEGREE}", size)
    print(f"| Rate | Ties | max-likelihood | mcmc | (CPU seconds for {size:,} people)")
    for rate, ties in (
        ("p + q * peers(A)", network),
        ("p * exp(0.1 * age) + q * peers(A)", network),
        ("p * exp(0.1 * age) + q * peers(A)", None),
        ("p * exp(-0.1 * t) + q * peers(A)", network),
    ):
        subject = model(rate, attributes={"age": 0})
        seconds = []
        for method in ("max-likelihood", "mcmc"):
            began = time.process_time()
            fit(subject, people, ties, method=method)
            seconds.append(f"{time.process_time() - began:.1f}")
        print(
            f"| `{rate}` | {ties.name if ties else 'mixed'} | {' | '.join(seconds)} |", flush=True
        )


if __name__ == "__main__":
    parts = {"coverage": coverage, "test": test, "speed": speed, "exact": exact}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["coverage", "test"], help=", ".join(parts))
    parser.add_argument(
        "--sets", type=int, default=200, help="data sets for a row; the test has twice as many"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", pf.PeerfieldWarning)
    for part in arguments.parts:
        began = time.process_time()
        parts[part](arguments.sets)
        print(f"{time.process_time() - began:.0f} CPU seconds\n")
