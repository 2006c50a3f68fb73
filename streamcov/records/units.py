"""Units written in the cells, as in 180 ms, and magnitudes, as in 747.00K."""

import math
from collections.abc import Mapping

CANDIDATES = 10
UNIT = r"(?:° |deg )?[\p{L}°][\p{L}°/·²³]{0,11}(?:\^?[23](?:/\p{L}{1,4})?)?"
_MAGNITUDES = {"k": 1e3, "K": 1e3, "M": 1e6, "Mil": 1e6, "B": 1e9, "Bil": 1e9, "bn": 1e9}
_MAGNITUDES |= {"G": 1e9, "T": 1e12, "Tri": 1e12}
# Each as a multiple of nano, so that the ratio of two is rounded only once.
_PREFIXES = {"n": 1, "µ": 10**3, "μ": 10**3, "u": 10**3, "m": 10**6, "c": 10**7, "": 10**9}
_PREFIXES |= {"h": 10**11, "k": 10**12, "K": 10**12, "M": 10**15, "G": 10**18, "T": 10**21}
_PREFIXES |= {f"{letter}i": 10**9 * 1024**power for power, letter in enumerate("KMGT", 1)}
_UNPREFIXED = {"min", "mph", "mpg", "gal", "cd", "ct", "mi", "kn", "kt"}  # which only look prefixed


def unit_of_column(suffixes: Mapping[str, int], is_spaced: bool) -> str:
    """Choose a column's unit from the count of cells with each suffix ("" for a bare number).

    A magnitude is no unit, but K and B are also kelvins and bytes.
    """

    def support(unit: str) -> tuple[int, int]:
        alike = (n for suffix, n in suffixes.items() if suffix and factor(suffix, unit) > 0)
        return sum(alike) + (0 if unit else suffixes.get("", 0)), suffixes[unit]

    commonest = max(sorted(suffixes, key=suffixes.__getitem__)[-CANDIDATES:], key=support)
    if commonest not in _MAGNITUDES:
        return commonest
    is_alone = is_spaced and (suffixes.keys() - {commonest}).isdisjoint({"", *_MAGNITUDES})
    has_multiples = any(factor(suffix, commonest) > 1 for suffix in suffixes)
    return commonest if commonest in "KB" and (is_alone or has_multiples) else ""


def factor(suffix: str, unit: str) -> float:
    """Return the factor that converts a cell with this suffix to the column's unit, or NaN."""
    if suffix in ("", unit):
        return 1.0
    if not unit:
        return _MAGNITUDES.get(suffix, math.nan)
    theirs, ours = _readings(suffix), _readings(unit)
    return next((theirs[base] / ours[base] for base in ours if base in theirs), math.nan)


def _readings(unit: str) -> dict[str, int]:
    """Return each base unit that this could be a multiple of, with the size of the prefix."""
    is_power = unit.partition("/")[0].endswith(tuple("²³23"))  # a km² is no thousand m²
    prefixes = [""] if unit in _UNPREFIXED or is_power else _PREFIXES
    return {unit[len(p) :]: _PREFIXES[p] for p in prefixes if unit.startswith(p) and unit != p}
