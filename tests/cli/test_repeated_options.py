"""An option that is given twice is never dropped in silence."""

from peerfield.cli.main import main


def test_a_lone_value_warns(cli):
    shown = cli(
        "run", "bass", "--until", 3, "--until", 4, "--set", "p=0.1", "--set", "q=0.2"
    ).output
    assert "--until is given 2 times" in shown
    assert "--set is given" not in shown


def test_two_values_for_one_name_warn(cli):
    assert "gives q more than once" in cli("run", "bass", "--set", "q=0.2", "--set", "q=0.3").output


def test_names_add_up():
    arguments = ["bass", "--shared", "p", "--shared", "q,A0", "--drift", "none"]
    given = main.commands["fit"].make_context("fit", arguments).params
    assert (given["shared"], given["pooled"], given["drift"]) == (["p", "q", "A0"], None, [])
