"""Choosing between models by approximate Bayesian computation."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from peerfield.support.arrays import Floats
from peerfield.support.errors import PeerfieldError, kept_warnings, warn
from peerfield.uq.fit import Fit
from peerfield.uq.fitting import fit
from peerfield.uq.forward_model import ModelLike
from peerfield.uq.methods.abc_smc.method import METHOD as ABC
from peerfield.uq.methods.abc_smc.sampler import UnreachedError
from peerfield.uq.methods.abc_smc.schedule import Tolerances


class Selection(NamedTuple):
    """What `select_model` found.

    Attributes
    ----------
    table : DataFrame
        Rows of model, probability, se and log_evidence.
    fits : list of Fit or None
        Each model's fit; None for one that could not reach the tolerance.
    """

    table: pd.DataFrame
    fits: list[Fit | None]


def select_model(
    models: Sequence[ModelLike],
    data: object = None,
    *,
    odds: Sequence[float] | None = None,
    tolerances: Tolerances = None,
    **options: Any,
) -> Selection:
    """Each model's posterior probability, by approximate Bayesian computation.

    Each gets an ABC-SMC run of its own, down to one common tolerance, and they are compared by
    their evidence. So a weak model is weighed, and cannot die out by chance.

    Parameters
    ----------
    models : list
        Two or more of anything that `fit` takes as a model.
    data : path, DataFrame, dict or Table, optional
        As for `fit`. All models must be matched to the same observations.
    odds : list of float, optional
        Each model's prior weight. By default they are equal.
    tolerances : float or list of float, optional
        The last tolerance, or a falling list. By default, the least that a pilot fit of any of the
        models reaches.
    **options
        For `fit`, such as `priors`, `seed` or `particles`. The method is always abc-smc, and the
        default `distance` is `"rms"`.

    Returns
    -------
    Selection
        A named tuple. Its `table` has rows of model, probability, se and log_evidence. Its `fits`
        has each model's Fit, or None for one that could not reach the tolerance.

    Examples
    --------
    >>> def rising(p, times, rng):
    ...     return {"y": rng.normal(p["a"] * times)}
    >>> def flat(p, times, rng):
    ...     return {"y": rng.normal(p["a"], size=len(times))}
    >>> data = {"time": [1, 2, 3, 4], "y": [-1.1, -1.9, -3.2, -3.8]}
    >>> priors = {"a": "normal(0, 3)"}
    >>> found = pf.select_model([rising, flat], data, priors=priors, tolerances=1, particles=50)
    >>> found.table["model"].tolist()
    ['model 1', 'model 2']
    >>> print(found.table["probability"].sum().round(6))
    1.0
    """
    prior = np.ones(len(models)) if odds is None else np.asarray(odds, dtype=float)
    if len(models) < 2 or prior.shape != (len(models),) or not (prior > 0).all():
        raise PeerfieldError(
            "give two or more models, and if you give odds, a positive number for each."
        )
    if options.get("by") is not None:
        raise PeerfieldError("select_model compares models on one series. Pick it with `where`.")
    asked_for = options.get("method", ABC.name)
    if asked_for != ABC.name:
        warn(f"select_model compares by {ABC.name}, so the method {asked_for} is not used.")
    options["method"] = ABC.name
    options.setdefault("distance", "rms")  # The pilot runs must measure as the final ones do.
    if tolerances is None:
        with kept_warnings():
            pilots = (fit(model, data, **options) for model in models)
            tolerances = min(pilot.statistics["tolerance"] for pilot in pilots)
    names = [_name(model, number) for number, model in enumerate(models, start=1)]
    fits: list[Fit | None] = []
    for name, model in zip(names, models, strict=True):
        try:
            fits.append(fit(model, data, tolerances=tolerances, **options))
        except UnreachedError as error:
            fits.append(None)
            warn(f"{name} gets the probability 0: {error}")
    _check_comparable([found for found in fits if found])
    return Selection(_probabilities(names, fits, prior), fits)


def _name(model: ModelLike, number: int) -> str:
    if isinstance(model, str):
        return model
    return getattr(model, "name", f"model {number}")  # A user's own object may have one too.


def _check_comparable(fits: list[Fit]) -> None:
    if not fits:
        raise PeerfieldError("no model came within the tolerance. Give a larger one.")
    first, *others = [found.problem.likelihood.observed for found in fits]
    if not all(np.array_equal(first, other) for other in others):
        raise PeerfieldError(
            "the models were matched to different observations. Give one table, and name its "
            "series with `observe`."
        )


def _probabilities(names: list[str], fits: list[Fit | None], prior: Floats) -> pd.DataFrame:
    """With standard errors by the delta method."""
    log_evidence = np.array([f.statistics["log_evidence"] if f else -np.inf for f in fits])
    log_errors = np.array([f.statistics["log_evidence_se"] if f else 0 for f in fits])
    chances = softmax(log_evidence + np.log(prior))
    jacobian = np.diag(chances) - np.outer(chances, chances)
    errors = np.linalg.norm(jacobian * log_errors, axis=1)
    return pd.DataFrame(
        {"model": names, "probability": chances, "se": errors, "log_evidence": log_evidence}
    )
