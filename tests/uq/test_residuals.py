"""Tests of residuals against published values."""

import numpy as np
import pytest

from peerfield.uq.residuals import ljung_box, mardia

pytestmark = pytest.mark.quick


def test_residual_checks_match_the_thesis():
    # Rubio (2015): the residuals of Table 4.1, and the tests of Tables 4.2 and 4.4.
    errors = np.array(
        [
            [
                -0.012389272,
                -0.021936760,
                0.004241248,
                0.000027072,
                0.005305699,
                -0.000030146,
                -0.003073993,
            ],
            [
                0.007266849,
                0.014162516,
                0.002756792,
                0.000112998,
                -0.002714428,
                -0.003683237,
                -0.015767403,
            ],
            [
                0.003880928,
                0.005429750,
                -0.003428359,
                -0.001734472,
                -0.001506171,
                0.002254647,
                0.010555656,
            ],
        ]
    )
    assert [ljung_box(errors[1], lags)[1] for lags in range(1, 6)] == pytest.approx(
        [0.206, 0.419, 0.598, 0.578, 0.078], abs=1e-3
    )
    found = mardia(np.vstack([errors, -errors.sum(axis=0)]).T)
    # The thesis prints b1 and b2, from a covariance divided by n - 1 where Mardia divides by n.
    b1, b2 = (
        found["Mardia skewness"][0] * 6 / 7,
        15 + found["Mardia kurtosis"][0] * np.sqrt(120 / 7),
    )
    assert [b1 * (6 / 7) ** 3, b2 * (6 / 7) ** 2] == pytest.approx(
        [5.07483218, 9.43779247], rel=1e-4
    )
