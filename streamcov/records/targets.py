"""The targets when no setting names them: every numeric column that has no other role."""

import logging
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamcov.config.settings import Settings
from streamcov.errors import listed
from streamcov.records.batch import Batch, is_missing, spelling

log = logging.getLogger(__name__)

PLAIN_COUNT = 5  # steps of one, after which a column is a counter whatever its name
_COUNTER_NAME = re.compile(
    r"(?i)((.*[^a-z])?(id|idx|row|rec|record|recno|seq|sequence|seqno|fcnt)|(row.?|record.?)?index)"
    r"(_?(no|num|number))?"
)
_ID_NAME = re.compile(
    r"(.*[^a-zA-Z]|.*[a-z](?=[A-Z]))?(?i:id|no|num|number|key|code)"
    r"|(?i:device|sensor|unit|machine|host|node|station|channel|serial)"
)
_CODE = re.compile(r"\s*\d+[A-Za-z]+\s*")  # as 1m and 3A, which are mostly labels
RECORDS = "records"  # the target that a count has if no column is numeric
VARIED = 10  # distinct values, from which such codes are readings


class Survey(NamedTuple):
    """What the columns with no role have shown."""

    numeric: list[str]
    counters: list[str]
    words: dict[str, int]  # the others, with how many of their cells are words


def default_targets(settings: Settings, sample: Sequence[Batch]) -> tuple[str, ...]:
    found = survey(settings, sample)
    targets, counters = (found.numeric, found.counters) if found.numeric else (found.counters, [])
    if not targets and settings.model.aggregate == "count":
        targets = [RECORDS]
    if targets:
        others = listed(found.words)
        log.info("targets: %s%s", listed(targets), others and f" (left out: {others})")
        tell_of_counters(counters)
    return tuple(targets)


def is_named_like_an_id(name: str) -> bool:
    return bool(_ID_NAME.fullmatch(name))


def tallies(batch: Batch, settings: Settings, names: Sequence[str]) -> NDArray[np.float64]:
    """Return 1 for each cell that has any value, even a word, and NaN for the others."""
    found = np.ones((len(batch), len(names)))
    for j, name in enumerate(names):
        if name != RECORDS or spelling(name, batch.names):
            labels, label = batch.factorize(name)
            is_gap = [is_missing(each, settings.source.missing) for each in labels]
            found[np.array(is_gap, bool)[label], j] = np.nan
    return found


def tell_of_counters(names: list[str]) -> None:
    if names:
        log.info("left out, as a row counter or an id: %s; targets can name it", listed(names))


def is_conclusive(settings: Settings, sample: Sequence[Batch]) -> bool:
    """Return whether the sample settles the targets: no candidate has shown only gaps."""
    return bool(settings.model.targets) or all(survey(settings, sample).words.values())


def without_a_role(settings: Settings, batch: Batch) -> list[str]:
    names = dict.fromkeys(batch.names)
    named = [*(column for _, column in settings.columns()), *settings.not_by_default]
    taken = {spelling(column, names) for column in (*named, *settings.source.label_columns)}
    return [name for name in names if name not in taken]


def survey(settings: Settings, sample: Sequence[Batch], only: list[str] | None = None) -> Survey:
    """Sort columns into numeric, counters and words. Words win only by outnumbering numbers."""
    numbers: dict[str, list[np.ndarray]] = {}
    words: dict[str, int] = {}
    keys: dict[str, list[np.ndarray]] = {}
    for batch in sample:
        names = without_a_role(settings, batch) if only is None else only
        batch_keys = _keys(settings, batch)
        for name, column in zip(names, batch.matrix(names).T if names else (), strict=True):
            is_number = np.isfinite(column)
            if is_number.any() and _are_codes(batch, name, column, is_number):
                is_number[:] = False
            numbers.setdefault(name, []).append(column[is_number])
            keys.setdefault(name, []).append(batch_keys[is_number])
            words[name] = words.get(name, 0) + _words(settings, batch, name, is_number)
    found = Survey([], [], {})
    for name, parts in numbers.items():
        if len(values := np.concatenate(parts)) < max(words[name], 1):
            found.words[name] = words[name]
        elif _counts(name, values, keys[name]):
            found.counters.append(name)
        else:
            found.numeric.append(name)
    return found


def _keys(settings: Settings, batch: Batch) -> np.ndarray:
    if settings.source.key is None or not spelling(settings.source.key, batch.names):
        return np.zeros(len(batch), np.int64)
    labels, codes = batch.factorize(settings.source.key)
    return np.array([*map(hash, labels)], np.int64)[codes]


def _words(settings: Settings, batch: Batch, name: str, is_number: np.ndarray) -> int:
    if is_number.all():
        return 0
    cells = zip(batch.cells(name), is_number.tolist(), strict=True)
    odd = (cell for cell, number in cells if not (number or cell is None))
    return sum(not is_missing(cell, settings.source.missing) for cell in odd)


def _are_codes(batch: Batch, name: str, column: np.ndarray, is_number: np.ndarray) -> bool:
    if len(np.unique(column[is_number][:1000])) >= VARIED:
        return False
    cells = (batch.cell(name, at) for at in np.flatnonzero(is_number)[:5].tolist())
    return all(isinstance(cell, str) and _CODE.fullmatch(cell) for cell in cells)


def _counts(name: str, values: np.ndarray, keys: list[np.ndarray]) -> bool:
    """Return whether a column only counts by one, through all the records or within each key."""
    if np.any(values % 1):
        return False
    owner = np.concatenate(keys)
    order = np.argsort(owner, kind="stable")
    by_key = np.diff(values[order])[np.diff(owner[order]) == 0]
    needed = 0 if _COUNTER_NAME.fullmatch(name) else PLAIN_COUNT
    ways = [np.diff(values), by_key] if len(by_key) else [np.diff(values)]
    return any(len(steps) >= needed and np.all(steps == 1) for steps in ways)
