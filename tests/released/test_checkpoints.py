"""Work that the release left unfinished goes on to a sound result.

A sampler may be corrected between releases, so the result need not be the same bit for bit.
"""

import pytest

import peerfield as pf
from peerfield.support.checkpoint import read_arrays
from tests.policy_rl.pacing import needs_rl

from .cases import CHECKPOINTS, STORED

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")

# The model that made each case's synthetic data, and those data.
SOURCES = {
    "mcmc": ("outbreak", "outbreak"),
    "abc": ("outbreak", "outbreak"),
    "bootstrap": ("outbreak", "outbreak"),
    "strata": ("regions", "regions"),
    "calendar": ("adoption", "calendar"),
}


def resume(cli, name, *more, code=0):
    folder = f"stored/checkpoints/{name}"
    return cli(*CHECKPOINTS[name][0].split(), "--out", folder, "--resume", *more, code=code)


@pytest.mark.parametrize("name", SOURCES)
def test_a_fit_resumes_to_what_least_squares_finds(name, copy, cli):
    resume(cli, name)
    found = pf.load_results(f"stored/checkpoints/{name}").tables["parameters"]
    model, data = SOURCES[name]
    direct = pf.fit(f"inputs/{model}.toml", f"inputs/{data}.csv", workers=1).parameters
    estimated = pf.load(f"inputs/{model}.toml").parameters.keys() & set(direct["parameter"])
    assert estimated
    for parameter in estimated:
        resumed, right = (t.set_index("parameter").loc[parameter] for t in (found, direct))
        assert right["lower"] < resumed["estimate"] < right["upper"]
        # Short runs give rough tails, but a mixed-up state would be off by more than this.
        width = (resumed["upper"] - resumed["lower"]) / (right["upper"] - right["lower"])
        assert 0.5 < width < 2


def test_training_resumes_to_a_policy_that_beats_doing_nothing(copy, cli):
    resume(cli, "train")
    policy = pf.load_policy("stored/checkpoints/train")
    environment = pf.PolicyEnv("inputs/outbreak.toml", "ode")
    observation, done = environment.reset(seed=0)[0], False
    while not done:
        observation, _, done, _, ledger = environment.step(policy.act(observation))
    assert ledger["objective"] > 2 * pf.run("inputs/outbreak.toml").share("S")[0, -1]


@pytest.mark.parametrize("name", CHECKPOINTS)
def test_a_released_checkpoint_still_knows_what_it_was_made_with(name, copy, cli):
    assert "changed since" in resume(cli, name, "--seed", 1, code=2).output


@needs_rl
def test_the_released_ppo_is_resumed_with_its_search_and_its_best_policy(copy, cli):
    assert "PPO begins again" in resume(cli, "ppo").output
    policy = pf.load_policy("stored/checkpoints/ppo")
    assert policy.options["method"] == "ppo"
    best_so_far = read_arrays(STORED / "checkpoints/ppo/checkpoint.npz")["ppo/curve"][:, 1].max()
    assert policy.options["checking_scores"]["feedback"] >= best_so_far - 1e-6
