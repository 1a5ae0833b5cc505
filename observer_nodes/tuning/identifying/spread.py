"""How well a fit has determined its constants, also where its residuals are correlated.

With the information A = JᵀJ, the covariance is A⁻¹ (Jᵀ R J) A⁻¹, where R is the residuals' own. Each signal's is
that of an autoregression fitted to it, so Jᵀ R J is a sum over frequencies. The prior adds to both factors.
"""

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.numerics.statistics import FALSE_ALARM, chi_squared_quantile
from observer_nodes.tuning.identifying.search import Fit

_MOST_LAGS, _ROWS_FOR_A_LAG = 64, 10
_LEFT_TO_PRIOR = 0.25  # of the prior's variance: the data have not even halved such a deviation


def covariance(fit: Fit, count: int) -> Array:
    """Return that of the first `count` unknowns."""
    values, slopes, signals = fit.residuals
    J, scatter = slopes * fit.reach, np.eye(len(fit.point))
    for rows in (signals == signal for signal in np.unique(signals)):
        size = 2 * int(rows.sum())  # padded, so that the end of a log does not meet its start
        waves = np.fft.fft(J[rows], size, axis=0)
        scatter += ((waves.conj().T * _spectrum(values[rows], size)) @ waves).real / size
    inverse = _inverse(fit)[:count] * fit.reach[:count, None]
    return inverse @ scatter @ inverse.T


def undetermined(fit: Fit, count: int) -> Array:
    """Return rows that span the changes of the first `count` unknowns which the data leave open.

    They are in units of `fit.reach`, each in as few unknowns as elimination leaves.
    """
    shares, axes = np.linalg.eigh(_inverse(fit)[:count, :count])
    basis = axes.T[shares > _LEFT_TO_PRIOR]
    for index, row in enumerate(basis):
        row /= row[pivot := np.argmax(abs(row))]
        others = np.arange(len(basis)) != index
        basis[others] -= np.outer(basis[others, pivot], row)
    return basis


def independent_errors(fit: Fit) -> float:
    """Return how many independent residuals would give as good a mean as all of them do."""
    return sum(
        len(values) * np.mean(values**2) / _spectrum(values, 2 * len(values))[0] for values in _by_signal(fit)
    )


def is_white(fit: Fit) -> bool:
    """By the portmanteau test of Box and Pierce."""
    lags = [_autocovariance(values)[: 1 + _order(values)] for values in _by_signal(fit)]
    pairs = zip(_by_signal(fit), lags, strict=True)
    statistic = sum(len(values) * np.sum((each[1:] / each[0]) ** 2) for values, each in pairs)
    return bool(statistic <= chi_squared_quantile(1 - FALSE_ALARM, sum(len(each) - 1 for each in lags)))


def _by_signal(fit: Fit) -> list[Array]:
    values, _, signals = fit.residuals
    return [own for signal in np.unique(signals) if (own := values[signals == signal]).any()]


def _autocovariance(values: Array) -> Array:
    return np.fft.irfft(np.abs(np.fft.rfft(values, 2 * len(values))) ** 2) / len(values)


def _order(values: Array) -> int:
    return min(_MOST_LAGS, 1 + len(values) // _ROWS_FOR_A_LAG)


def _inverse(fit: Fit) -> Array:
    """Of the information, in units of the prior. The square of J would lose its small singular values."""
    stacked = np.vstack([np.linalg.qr(fit.residuals.slopes * fit.reach, mode="r"), np.eye(len(fit.point))])
    _, singular, axes = np.linalg.svd(stacked, full_matrices=False)
    return axes.T / singular**2 @ axes


def _spectrum(values: Array, size: int) -> Array:
    """By Levinson and Durbin's recursion, to the order that Akaike's criterion picks."""
    lags = _autocovariance(values)
    weights, variance = np.ones(1), lags[0]
    best = np.inf, weights, variance
    for order in range(1, _order(values) + 1):
        if not variance > 0:
            break
        best = min(best, (len(values) * np.log(variance) + 2 * order, weights, variance), key=lambda each: each[0])
        reflection = -(weights @ lags[order:0:-1]) / variance
        weights, variance = np.r_[weights, 0] + reflection * np.r_[0, weights[::-1]], variance * (1 - reflection**2)
    return best[2] / np.abs(np.fft.fft(best[1], size)) ** 2
