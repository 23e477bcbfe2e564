"""Numbers for people to read: an error has two digits, and its value ends at the same place."""

import math
from decimal import Decimal

_DIGITS_OF_A_FLOAT = 17
_PLAIN_POWERS = range(-4, 7)  # Values of these orders of magnitude need no exponent.


def with_error(value: float, error: float) -> str:
    """``value ± error``. An error of zero, infinity or NaN leaves the value 15 digits.

    >>> with_error(3.14159265, 0.00123), with_error(3.14159265, 1.23e-7)
    ('3.1416 ± 0.0012', '3.14159265 ± 1.2e-07')
    >>> with_error(31415.9, 271.8), with_error(3.14159e-9, 2.7e-12)
    ('31420 ± 270', '(3.1416 ± 0.0027)e-09')
    """
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.15g} ± {error:.2g}"
    centre, width = _rounded(value, error)
    if max(abs(centre), width).adjusted() not in _PLAIN_POWERS:
        return with_exponent(value, error)
    if width.adjusted() in _PLAIN_POWERS:
        return f"{centre:f} ± {width:f}"
    return f"{centre:f} ± {error:.1e}"


def with_exponent(value: float, error: float) -> str:
    """Like `with_error`, with a power of ten. A value without an error gets three digits.

    >>> with_exponent(0.25, 0.051), with_exponent(0.25, math.nan)
    ('(2.50 ± 0.51)e-01', '2.50e-01')
    """
    if not (0 < error < math.inf and math.isfinite(value)):
        return f"{value:.2e}"
    centre, width = _rounded(value, error)
    power = max(abs(centre), width).adjusted()
    if width.adjusted() < power - _DIGITS_OF_A_FLOAT:
        return f"{value:.16e} ± {error:.1e}"
    return f"({centre.scaleb(-power):f} ± {width.scaleb(-power):f})e{power:+03d}"


def _rounded(value: float, error: float) -> tuple[Decimal, Decimal]:
    """Round both to the error's second digit.

    The error is rounded first, since 0.0996 becomes 0.10 and moves the last place.
    """
    width, exact = Decimal(f"{error:.1e}"), Decimal(float(value))
    place = width.adjusted() - 1
    if exact:
        place = max(place, exact.adjusted() + 1 - _DIGITS_OF_A_FLOAT)
    centre = exact.quantize(Decimal(1).scaleb(place))
    return centre if centre else abs(centre), width  # Zero has no sign.
