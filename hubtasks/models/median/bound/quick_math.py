"""exp and log to about 1e-7, as straight-line code that vectorises, which the C library's do not.

They serve the smoothing alone, never a bound.
"""

import math

import numpy as np

from hubtasks.compiled import kernel

_LOG_2 = math.log(2)
_MANTISSA_BITS = 52
_WHOLE_NUMBERS = 1.5 * 2.0**_MANTISSA_BITS
"""Adding this rounds a float to a whole number, and leaves that number in its lowest bits."""
_WHOLE_NUMBERS_BITS = int(np.float64(_WHOLE_NUMBERS).view(np.int64))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))


@kernel
def exponentiate(values: np.ndarray) -> None:
    """In place, for values from -700 to 0."""
    for index in range(len(values)):
        shifted = values[index] * (1 / _LOG_2) + _WHOLE_NUMBERS
        x = values[index] - (shifted - _WHOLE_NUMBERS) * _LOG_2
        series = 1 + x * (
            1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720)))))
        )
        power_of_two = np.float64(shifted).view(np.int64) << _MANTISSA_BITS
        values[index] = np.int64(np.float64(series).view(np.int64) + power_of_two).view(np.float64)


@kernel
def take_logs(values: np.ndarray) -> None:
    """In place, for positive values."""
    for index in range(len(values)):
        bits = np.float64(values[index]).view(np.int64)
        exponent = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
        mantissa = np.int64(bits - (exponent << _MANTISSA_BITS)).view(np.float64)
        whole = np.int64(exponent + _WHOLE_NUMBERS_BITS).view(np.float64) - _WHOLE_NUMBERS
        x = (mantissa - 1) / (mantissa + 1)
        values[index] = whole * _LOG_2 + x * (
            2 + x * x * (2 / 3 + x * x * (2 / 5 + x * x * (2 / 7)))
        )
