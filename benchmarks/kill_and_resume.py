"""Kill a fit at 20 random moments, resuming it each time, and compare it with an unbroken one."""

import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

# Checkpoints come far more often than usual, so that some kills land inside a write.
SCRIPT = """
import sys, peerfield as pf
from peerfield.support import checkpoint
checkpoint.SECONDS_BETWEEN = 0
pf.fit("cocaine", starts=1)
print(flush=True)
fit = pf.fit("cocaine", method=sys.argv[1], draws=25_000, checkpoint=sys.argv[2], resume=True)
fit.draws.to_csv(sys.argv[2] + ".csv")
"""


def fit(folder: Path, kill_after: float | None = None) -> float:
    """The seconds from the start of the work."""
    folder.mkdir(exist_ok=True)
    command = [sys.executable, "-c", SCRIPT, "mcmc", str(folder)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        process.stdout.readline()
        began = time.perf_counter()
        if kill_after is not None:
            time.sleep(kill_after)
            process.kill()
        expected_code = 0 if kill_after is None else -signal.SIGKILL
        if process.wait() != expected_code:
            raise SystemExit(f"The fit ended with the code {process.returncode}.")
    return time.perf_counter() - began


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        whole = Path(name, "whole")
        broken = Path(name, "broken")
        rng = random.Random(0)
        seconds = fit(whole)
        for _ in range(20):
            fit(broken, rng.uniform(0, seconds / 15))
        kept = len(np.load(broken / "checkpoint.npz")["mcmc/blocks"])
        fit(broken)
        if whole.with_suffix(".csv").read_bytes() != broken.with_suffix(".csv").read_bytes():
            raise SystemExit("The resumed fit differs.")
        print(f"Identical after 20 kills, which left {kept} blocks of steps in the checkpoint.")
