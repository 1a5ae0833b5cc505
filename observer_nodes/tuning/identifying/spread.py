"""How well a fit has determined its constants, also where its residuals are correlated.

With the information A = JᵀJ, the covariance is A⁻¹ (Jᵀ R J) A⁻¹, where R is the residuals' own. Each signal's is
that of an autoregression fitted to it, so Jᵀ R J is a sum over frequencies. The prior adds to both factors.
A fit absorbs noise at just the frequencies that matter to it, so that share, its *leverage*, is put back.
"""

import numpy as np

from observer_nodes.compiler.link import Array
from observer_nodes.numerics.statistics import FALSE_ALARM, chi_squared_quantile
from observer_nodes.tuning.identifying.search import Fit

_MOST_LAGS, _ROWS_FOR_A_LAG = 64, 10
_MOST_LEVERAGE = 0.9  # where a fit has absorbed more of the noise, what is left says nothing of it
_LEFT_TO_PRIOR = 0.25  # of the prior's variance: the data have not even halved such a deviation


def covariance(fit: Fit, count: int) -> Array:
    """Return that of the first `count` unknowns."""
    values, slopes, signals = fit.residuals
    J, scatter, whole = slopes * fit.reach, np.eye(len(fit.point)), _inverse(fit)
    for rows in (signals == signal for signal in np.unique(signals)):
        size = 2 * int(rows.sum())  # padded, so that the end of a log does not meet its start
        waves = np.fft.fft(J[rows], size, axis=0)
        leverage = 2 * np.sum((waves @ whole) * waves.conj(), axis=1).real[: size // 2 + 1] / size
        spectrum = _spectrum(values[rows], size, 1 - np.clip(leverage, 0.0, _MOST_LEVERAGE))
        scatter += ((waves.conj().T * spectrum) @ waves).real / size
    inverse = whole[:count] * fit.reach[:count, None]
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


def _autocovariance(values: Array, left: Array | float = 1.0) -> Array:
    """`left` is the share of the noise at each frequency that the values still hold."""
    return np.fft.irfft(np.abs(np.fft.rfft(values, 2 * len(values))) ** 2 / left) / len(values)


def _order(values: Array) -> int:
    return min(_MOST_LAGS, 1 + len(values) // _ROWS_FOR_A_LAG)


def _inverse(fit: Fit) -> Array:
    """Of the information, in units of the prior. The square of J would lose its small singular values."""
    stacked = np.vstack([np.linalg.qr(fit.residuals.slopes * fit.reach, mode="r"), np.eye(len(fit.point))])
    _, singular, axes = np.linalg.svd(stacked, full_matrices=False)
    return axes.T / singular**2 @ axes


def _spectrum(values: Array, size: int, left: Array | float = 1.0) -> Array:
    """By Levinson and Durbin's recursion. A lower order, as Akaike's criterion picks, would flatten a resonance."""
    lags = _autocovariance(values, left)
    weights, variance = np.ones(1), lags[0]
    for order in range(1, _order(values)):
        reflection = -(weights @ lags[order:0:-1]) / variance if variance > 0 else 1.0
        if not abs(reflection) < 1:  # the values are exact, but for rounding
            break
        weights, variance = np.r_[weights, 0] + reflection * np.r_[0, weights[::-1]], variance * (1 - reflection**2)
    return variance / np.abs(np.fft.fft(weights, size)) ** 2
