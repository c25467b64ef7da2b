"""Choosing between models by approximate Bayesian computation."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from peerfield.support.errors import PeerfieldError, PeerfieldWarning, warn
from peerfield.uq.fit import Fit
from peerfield.uq.fitting import fit
from peerfield.uq.methods.abc_smc import Tolerances, UnreachedError


class Selection(NamedTuple):
    table: pd.DataFrame
    """Rows of model, probability, se and log_evidence."""
    fits: list[Fit | None]
    """None for a model that could not reach the tolerance."""


def select_model(
    models: Sequence[Any],
    data: Any = None,
    *,
    odds: Sequence[float] | None = None,
    tolerances: Tolerances = None,
    **options: Any,
) -> Selection:
    """Each model's posterior probability, given its prior `odds` (equal by default).

    Each gets an ABC-SMC run of its own, down to one common tolerance, and they are compared by
    their evidence. So a weak model is weighed, and cannot die out by chance. `options` go to `fit`.
    """
    prior = np.ones(len(models)) if odds is None else np.asarray(odds, dtype=float)
    if len(models) < 2 or prior.shape != (len(models),) or not (prior > 0).all():
        raise PeerfieldError(
            "give two or more models, and if you give odds, a positive number for each."
        )
    if options.setdefault("method", "abc-smc") != "abc-smc":
        warn(f"select_model compares by abc-smc, so the method {options['method']} is not used.")
        options["method"] = "abc-smc"
    options.setdefault("distance", "rms")  # The pilot runs must measure as the final ones do.
    if tolerances is None:
        with warnings.catch_warnings(action="ignore", category=PeerfieldWarning):
            tolerances = min(
                fit(model, data, **options).statistics["tolerance"] for model in models
            )
    fits: list[Fit | None] = []
    names = []
    for index, model in enumerate(models):
        names.append(
            getattr(model, "name", model if isinstance(model, str) else f"model {index + 1}")
        )
        try:
            fits.append(fit(model, data, tolerances=tolerances, **options))
        except UnreachedError as error:
            fits.append(None)
            warn(f"{names[-1]} gets the probability 0: {error}")
    done = [found for found in fits if found]
    if not done:
        raise PeerfieldError("no model came within the tolerance. Give a larger one.")
    if any(
        not np.array_equal(f.problem.likelihood.observed, done[0].problem.likelihood.observed)
        for f in done
    ):
        raise PeerfieldError(
            "the models were matched to different observations. Give one table, and name its "
            "series with `observe`."
        )
    evidence = np.array([found.statistics["log_evidence"] if found else -np.inf for found in fits])
    errors = np.array([found.statistics["log_evidence_se"] if found else 0 for found in fits])
    chances = softmax(evidence + np.log(prior))
    spread = np.linalg.norm((np.diag(chances) - np.outer(chances, chances)) * errors, axis=1)
    return Selection(
        pd.DataFrame(
            {"model": names, "probability": chances, "se": spread, "log_evidence": evidence}
        ),
        fits,
    )
