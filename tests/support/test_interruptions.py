"""A full disk spoils no checkpoint, and Ctrl-C stops a kernel."""

import errno
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import peerfield as pf
from peerfield.support import checkpoint
from peerfield.support.checkpoint import Checkpoint

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")


@pytest.mark.quick
def test_a_full_disk_leaves_the_last_checkpoint_readable(tmp_path, monkeypatch):
    saved = Checkpoint(tmp_path)
    saved.put("part", {"values": np.arange(3)})
    saved.save()

    def half_written(stream, **arrays):
        stream.write(b"PK")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(checkpoint.np, "savez", half_written)
    with pytest.raises(pf.PeerfieldError, match="make room"), saved:
        saved.put("part", {"values": np.arange(9)})
    assert Checkpoint(tmp_path, resume=True).get("part")["values"].tolist() == [0, 1, 2]
    assert [file.name for file in tmp_path.iterdir()] == ["checkpoint.npz"]


def test_ctrl_c_stops_compiled_code():
    script = """
import signal, peerfield as pf
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits "ignore".
pf.run("sir", "agents", agents=100)
print(flush=True)
pf.run("sir", "agents", agents=10**8, replicates=500)
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.readline()
        time.sleep(0.5)
        process.send_signal(signal.SIGINT)
        try:
            assert b"KeyboardInterrupt" in process.communicate(timeout=30)[1]
        finally:
            process.kill()
