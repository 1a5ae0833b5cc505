"""The false-alarm rate of all tests, and the chi-squared distribution, so that a robot need not install SciPy."""

import functools
import math

FALSE_ALARM = 0.001  # of each test. A gate then loses no accuracy, and a fault must also last to be reported.
# Evidence is a natural log of odds. By Ville's inequality, a false hypothesis gains so much with that probability.
DECISIVE = -math.log(FALSE_ALARM)


def chi_squared_tail(value: float, degrees: int) -> float:
    """Return the probability that a chi-squared variable exceeds `value`, which must be positive."""
    half, odd = value / 2, degrees % 2
    orders = (index + odd / 2 for index in range(degrees // 2))
    series = sum(math.exp(order * math.log(half) - half - math.lgamma(order + 1)) for order in orders)
    return series + odd * math.erfc(math.sqrt(half))


@functools.cache
def chi_squared_quantile(probability: float, degrees: int) -> float:
    """Return the value that a chi-squared variable stays below with this probability."""
    if probability >= 1.0:
        return math.inf
    low, high = 0.0, 4.0 * degrees + 200.0
    for _ in range(64):
        middle = (low + high) / 2
        low, high = (middle, high) if chi_squared_tail(middle, degrees) > 1 - probability else (low, middle)
    return high


ALARM = chi_squared_quantile(1.0 - FALSE_ALARM, 1)  # the squared deviations of one value that are surprising
