"""The checks, one a file. A check says how unusual a row is.

`shapes` is what a check is written against, and `stages` runs all those of one shape.
"""

from streamcov.checks import (
    coefficient,
    cost,
    level,
    missing,
    noise,
    season,
    spike,
    stuck,
    surprise,
    value,
)

ERROR_CHECKS = (cost.CHECK, surprise.CHECK, coefficient.CHECK)
BAND_CHECKS = (value.CHECK, spike.CHECK, level.CHECK, season.CHECK, noise.CHECK)
RAW_CHECKS = (stuck.CHECK, missing.CHECK)

BY_CODE = {check.code: check for check in (*ERROR_CHECKS, *BAND_CHECKS, *RAW_CHECKS)}
CHECK_NAMES = [BY_CODE[code].name if code in BY_CODE else None for code in range(max(BY_CODE) + 1)]
