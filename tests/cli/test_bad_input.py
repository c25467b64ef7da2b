"""A mistake on the command line exits with 2 and one message."""

import re

import pytest


@pytest.mark.quick
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run cocain", "Did you mean 'cocaine'"),
        ("run missing.toml", "missing.toml: no such file"),
        ("run sir --level agent", "Did you mean 'agents'"),
        ("run sir --set bta=1", "Did you mean 'beta'"),
        ("run sir --set beta", "NAME=VALUE"),
        ("run sir --set beta=nan", "not nan"),
        ("run sir --set gamma=-1", "I -> R, is negative at time 0"),
        ("run sir --every 0", "positive length"),
        ("run sir --every 1e-9", "over the limit"),
        ("run sir --until -5", "must end after"),
        ("run sir --seed -1", "the seed must be"),
        ("run sir --level agents --agents 0", "at least 1"),
        ("run sir --level agents --agents 99999999999", "over the limit"),
        ("run sir --level mesa --agents 2000000", "over the limit"),
        ("run sir --level agents --replicates 99999999", "over the limit"),
        ("run sir --network er:10 --agents 90000000", "over the limit"),
        ("run sir --network er", "as er:K"),
        ("run sir --network regular:3 --agents 11", "even number"),
        ("run sir --network ws:3:0.1", "K is even"),
        ("run sir --network regullar:4", "Did you mean 'regular:K'"),
        ("compare sir --levels ode", "two or more"),
        ("compare sir --replicates 1", "at least 2"),
    ],
)
def test_bad_input_exits_2_with_one_message(cli, arguments, message):
    assert message in cli(*arguments.split(), code=2).stderr


@pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("fit sir", "comes with no data"),
        ("fit cocaine --method mcmcc", "Did you mean 'mcmc'"),
        ("fit cocaine --particles 10", "unknown option for least-squares 'particles'"),
        ("fit cocaine --method mcmc --likelihood poisson", "--sample-size"),
        ("fit cocaine --method mcmc --likelihood binomial", "each survey's size"),
        ("fit cocaine --method swarm", "--sample-size"),
        ("fit ecommerce --likelihood multinomial", "use max-likelihood"),
        ("fit cocaine --observe ever_usd=N", "Did you mean 'ever_used'"),
        ("fit cocaine --estimate mu", "mu has no prior"),
        ("fit cocaine --where year=1995 --observe N=N", "cannot determine 3"),
        ("fit cocaine --set start=2000", "before the model's start"),
        ("fit cocaine --set mu=-1", "could not be run for any.*negative"),
        ("fit cocaine --hold-out 7", "Hold out fewer"),
        (
            "fit cocaine --method abc-smc --tolerances 0.001 --particles 50",
            "the closest so far is 0.006",
        ),
        ("sensitivity cocaine_graded --method sobol --output N", "Use prcc"),
        ("sensitivity cocaine --output N --at 1995", "the same for every sample"),
    ],
)
def test_bad_requests(cli, arguments, message):
    assert re.search(message, cli(*arguments.split(), code=2).stderr)
