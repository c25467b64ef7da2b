"""The commands that wrote the stored files. Paths are relative to this folder."""

from pathlib import Path

HERE = Path(__file__).parent
STORED = HERE / "stored"

HAND_WRITTEN = ["every_key", "regions", "farmers", "outbreak", "adoption"]

_OUTBREAK = "inputs/outbreak.toml"
_FIT = f"fit {_OUTBREAK} inputs/outbreak.csv --workers 1"
_SMALL = "--every 10 --replicates 2 --workers 1"
_TRAIN = f"train {_OUTBREAK} --level ode --workers 1"

FOLDERS = {
    "run_ode": f"run {_OUTBREAK} --every 10",
    "run_sde": f"run {_OUTBREAK} --level sde --agents 500 {_SMALL}",
    "run_pair": f"run {_OUTBREAK} --level pair --network regular:4 --agents 100 --every 10",
    "run_degree": f"run {_OUTBREAK} --level degree --network regular:4 --agents 100 --every 10",
    "run_mesa": f"run {_OUTBREAK} --level mesa --agents 40 {_SMALL}",
    "run_file_network": f"run {_OUTBREAK} --level agents --network inputs/ties.csv --directed "
    f"--nodes inputs/people.csv --groups inputs/groups.csv {_SMALL}",
    "run_strata": "run inputs/regions.toml --every 15",
    "run_zoom": f"run {_OUTBREAK} --level zoom --agents 1000 --switch-at 100 {_SMALL}",
    "run_planned": "run inputs/farmers.toml --level agents --replicates 2 --workers 1",
    "compare": f"compare {_OUTBREAK} --data inputs/outbreak.csv --levels ode,agents --agents 500 "
    "--every 10 --replicates 4 --workers 1",
    "fit": f"{_FIT} --method bootstrap --samples 20 --starts 1 --hold-out 2 --every 10",
    "sensitivity": f"sensitivity {_OUTBREAK} --output R --method prcc --samples 20 --workers 1",
    "analyse": f"analyse {_OUTBREAK}",
    "train_schedule": f"{_TRAIN} --method schedule --episodes 200 --draws stored/folders/fit",
    "train_agents": "train inputs/farmers.toml --method schedule --episodes 400 --workers 1",
    "train_ppo": f"{_TRAIN} --episodes 200",
    "train_recurrent": f"{_TRAIN} --episodes 200 --recurrent",
    "evaluate": "evaluate stored/folders/train_schedule --episodes 4 --workers 1",
}

POLICIES = [name for name in FOLDERS if name.startswith("train")]

# Each command, and after how many saves of its progress it is stopped.
CHECKPOINTS = {
    "mcmc": (f"{_FIT} --method mcmc --chains 2 --draws 400 --warmup 300", 2),
    "abc": (f"{_FIT} --method abc-smc --particles 60", 4),
    "bootstrap": (f"{_FIT} --method bootstrap --samples 40 --starts 1", 1),
    "strata": (
        "fit inputs/regions.toml inputs/regions.csv --method bootstrap --samples 40 --starts 1 "
        "--workers 1",
        1,
    ),
    "calendar": (
        "fit inputs/adoption.toml inputs/calendar.csv --method mcmc --chains 2 --draws 400 "
        "--warmup 300 --workers 1",
        2,
    ),
    "train": (f"{_TRAIN} --method schedule --episodes 400", 3),
    "ppo": (f"{_TRAIN} --episodes 400", 17),
}
