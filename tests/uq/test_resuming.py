"""An interrupted fit goes on to the same result."""

import numpy as np
import pandas as pd
import pytest

import peerfield as pf
from peerfield.support import checkpoint
from peerfield.uq.problem import Problem

pytestmark = pytest.mark.filterwarnings("ignore::peerfield.PeerfieldWarning")
METHODS = {
    "abc-smc": {"particles": 100},
    "mcmc": {"draws": 300, "warmup": 300},
    "bootstrap": {"samples": 20, "starts": 1},
}


@pytest.mark.parametrize("method", METHODS)
def test_ctrl_c_keeps_what_is_done(method, tmp_path, monkeypatch):
    def fit(**more):
        return pf.fit("cocaine", method=method, **METHODS[method], **more)

    whole, keep, kept = fit(), Problem.keep, []

    def interrupting(self, *arguments):
        keep(self, *arguments)
        kept.append(1)
        if len(kept) % 2 == 0:
            raise KeyboardInterrupt

    monkeypatch.setattr(Problem, "keep", interrupting)
    for stops in range(200):
        try:
            resumed = fit(checkpoint=tmp_path, resume=stops > 0)
            break
        except KeyboardInterrupt:
            continue
    assert stops > 1
    pd.testing.assert_frame_equal(resumed.draws, whole.draws, check_exact=True)
    assert resumed.statistics == whole.statistics


def test_resuming_with_anything_changed_is_refused(tmp_path):
    model, options = (
        pf.load("cocaine"),
        {"method": "abc-smc", "particles": 50, "checkpoint": tmp_path},
    )
    pf.fit(model, **options)
    data = pf.read_table(model.data_file).to_frame()
    data.loc[3, "value"] *= 1.001
    for what, changed in {
        "model": {"model": model.with_values(mu=0.02)},
        "data": {"data": data},
        "seed": {"seed": 1},
    }.items():
        with pytest.raises(pf.PeerfieldError, match=f"the {what} changed"):
            pf.fit(**{"model": model, **options, **changed}, resume=True)
    with pytest.raises(pf.PeerfieldError, match="--resume"):
        pf.fit(model, **options)


def rewrite(folder, change):
    """Pass each array of a checkpoint through `change(name, array)`; None drops it."""
    path = folder / checkpoint.CHECKPOINT
    changed = {name: change(name, array) for name, array in checkpoint.read_arrays(path).items()}
    np.savez(path, **{name: array for name, array in changed.items() if array is not None})


@pytest.mark.parametrize("digests", ["none", "other"])
@pytest.mark.parametrize("stale", [False, True])
def test_abc_reuses_only_its_own_candidates_distances(digests, stale, tmp_path):
    options = {"method": "abc-smc", "particles": 100, "tolerances": 0.02, "checkpoint": tmp_path}
    whole = pf.fit("cocaine", **options)

    def change(name, array):
        if name.endswith("/candidates"):
            return None if digests == "none" else np.array("other")
        return array[::-1] if stale and name.endswith("/distances") else array

    rewrite(tmp_path, change)
    resumed = pf.fit("cocaine", resume=True, **options)
    pd.testing.assert_frame_equal(resumed.draws, whole.draws, check_exact=True)
    assert ("made again" in repr(resumed)) == (stale or digests == "other")


def test_chains_of_another_posterior_begin_again(tmp_path):
    options = {"method": "mcmc", "draws": 100, "warmup": 100, "checkpoint": tmp_path}
    whole = pf.fit("cocaine", **options)
    shifted = ("mcmc/positions", "mcmc/blocks")
    rewrite(tmp_path, lambda name, array: 1.1 * array if name in shifted else array)
    resumed = pf.fit("cocaine", resume=True, **options)
    pd.testing.assert_frame_equal(resumed.draws, whole.draws, check_exact=True)
    assert "began again" in repr(resumed)
