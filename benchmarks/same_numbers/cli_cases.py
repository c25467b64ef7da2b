"""Each command: the files that it writes, and what it prints."""

from pathlib import Path

from click.testing import CliRunner
from recording import folder_contents
from registry import add, case
from subjects import town, write

from peerfield.cli.main import main

COMMANDS = {
    "run": "run sir --level agents --agents 200 --network er:4 --replicates 2 --every 20 --seed 1",
    "run_zoom": "run sir --level zoom --agents 2000 --switch-at 100 --every 20 --set beta=0.5",
    "analyse": "analyse cocaine",
    "fit": "fit cocaine --starts 2 --hold-out 2 --workers 1",
    "sensitivity": "sensitivity cocaine --output Cb --samples 64 --workers 1",
    "models": "models bass",
}


def invoke(command):
    """The printed output. Warnings go to stderr, among notices that depend on the machine."""
    result = CliRunner().invoke(main, command, catch_exceptions=False)
    if result.exit_code:
        raise RuntimeError(f"peerfield {command}: {result.output}")
    warnings = [line for line in result.stderr.splitlines() if line.startswith("Warning")]
    return {"printed": result.stdout, "warnings": warnings}


def with_folder(command, folder="out"):
    return invoke(f"{command} --out {folder}") | {"files": folder_contents(folder)}


for name, command in COMMANDS.items():
    add(f"cli/{name}", with_folder, command)

add("cli/list_models", invoke, "models")
add("cli/explore_help", invoke, "explore --help")  # The command itself serves until stopped.


@case("cli/compare")
def compare():
    seen = with_folder("compare cocaine --agents 200 --replicates 4 --every 5 --workers 1")
    del seen["printed"]  # It ranks the levels by the time that they took.
    return seen


@case("cli/train_and_evaluate")
def train_and_evaluate():
    training = "train cocaine --level ode --method schedule --episodes 100 --workers 1"
    return [with_folder(training), with_folder("evaluate out --episodes 4 --workers 1", "scores")]


@case("cli/new")
def new():
    return [invoke("new mine.toml"), Path("mine.toml").read_text()]


@case("cli/data")
def data():
    town()
    write("survey.csv", ["Year;Adopted", "2014;3,1 %", "2015;4,4 %"])
    network = "data --network edges.csv --nodes nodes.csv --groups groups.csv"
    return [invoke("data survey.csv"), invoke(network)]
