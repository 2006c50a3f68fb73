"""`when` and `pause`, applied to records: which of them come while their stream is at rest."""

import operator
from functools import lru_cache

import numpy as np
from msgspec.structs import replace

from streamcov.config.rests import DAY, WEEK, Condition, Span, pauses_of
from streamcov.config.settings import Settings
from streamcov.core.block import GAP, Flags, Floats
from streamcov.errors import quoted
from streamcov.records.batch import Batch, Fault, is_missing, spelling
from streamcov.records.parsed import ParsedBatch
from streamcov.records.zones import from_wall_clock, wall_clock

_ON = "true", "t", "on", "yes", "y", "run", "running", "active", "open"
_OFF = "false", "f", "off", "no", "n", "stop", "stopped", "idle", "inactive", "closed"
_WORDS = dict.fromkeys(_ON, 1.0) | dict.fromkeys(_OFF, 0.0)
_COMPARE = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}
_COMPARE |= {"==": operator.eq, "!=": operator.ne}
_MONDAY = 4 * DAY  # 5 January 1970, the first Monday
MOST_EDGES = 1000  # of pauses, which are searched for the end of a rest


def paused(settings: Settings, start: Floats, end: Floats | None = None) -> Flags:
    """Return whether each time is in a pause, or with `end` whether any part of each span is."""
    if not settings.model.pause:
        return np.zeros(len(start), bool)
    zone, (weekly, dated) = settings.source.timezone, _edges(settings.model.pause)
    wall = wall_clock(np.where(np.isfinite(start), start, np.nan), zone)
    length = 0 if end is None else end - start
    return _meets(weekly, (wall - _MONDAY) % WEEK, length) | _meets(dated, wall, length)


def after_running(settings: Settings, start: float, seconds: float) -> float:
    """Return the time that is `seconds` after `start`, not counting the time spent in pauses."""
    zone, (weekly, dated) = settings.source.timezone, _edges(settings.model.pause)
    now = first = wall_clock(np.array([start]), zone).item()
    for _ in range(MOST_EDGES):
        places = (weekly, (now - _MONDAY) % WEEK), (dated, now)
        passed = [int(edges.searchsorted(at, "right")) for edges, at in places]
        both = zip(places, passed, strict=True)
        gap = min((edges[i] - at for (edges, at), i in both if i < len(edges)), default=np.inf)
        if not any(count % 2 for count in passed):
            if seconds < gap:
                break
            seconds -= gap
        now += gap
    moved = from_wall_clock(np.array([first, now]), zone)
    return float(start + np.diff(moved).item() + seconds)


@lru_cache
def _edges(pause: tuple[str, ...]) -> tuple[Floats, Floats]:
    weekly, dated = pauses_of(pause)
    around = [(start + shift, end + shift) for start, end in weekly for shift in (-WEEK, 0, WEEK)]
    return _merged(around), _merged(dated)


def _merged(spans: list[Span]) -> Floats:
    """Merge the spans that overlap, and return the edges as start, end, start, end and so on."""
    edges: list[float] = []
    for start, end in sorted(spans):
        if edges and start <= edges[-1]:
            edges[-1] = max(edges[-1], end)
        else:
            edges += start, end
    return np.array(edges, float)


def _meets(edges: Floats, start: Floats, length: Floats | int) -> Flags:
    passed = edges.searchsorted(start, "right")
    return np.asarray((passed % 2 == 1) | (edges.searchsorted(start + length) > passed))


def with_rests(parsed: ParsedBatch, lost: Flags, settings: Settings) -> ParsedBatch:
    """Add a last column that is 1 if `when` holds, or 0, and let a record at rest lack values.

    That column is GAP for a record with no value of `when`, which is bad unless records make spans.
    The `lost` records could not be parsed, and stay bad at rest.
    """
    record = np.arange(len(parsed)) if parsed.record is None else parsed.record
    is_resting, is_unknown = paused(settings, parsed.time), np.zeros(len(parsed), bool)
    values, bad, explain = parsed.values, parsed.bad, parsed.explain
    gaps = np.zeros(values.shape, bool) if parsed.gaps is None else parsed.gaps
    if condition := settings.model.condition:
        column, tells = _column_of(condition, parsed.batch, settings)
        holds = np.where(tells, _holds(condition, parsed.batch, column, settings), GAP)[record]
        is_resting |= holds == 0
        is_unknown = ~(np.isfinite(holds) | is_resting | (settings.is_resampled & (holds == GAP)))
        values = np.column_stack([values, np.where(np.isnan(holds), GAP, holds)])
        gaps = np.column_stack([gaps, np.zeros(len(parsed), bool)])

        def explain(position: int) -> Fault:
            if parsed.bad[position] or not is_unknown[position]:
                return parsed.explain(position)
            cell = parsed.batch.cell(column, record.item(position))
            what = "missing" if cell is None else f"{quoted(cell)}, which when cannot test"
            advice = f"; try when {condition.column}==WORD" if isinstance(cell, str) else ""
            return Fault("when", f"{condition.column!r} is {what}{advice}", condition.column)

    is_spared = is_resting & bad & ~lost[record]
    gaps = gaps & ~is_unknown[:, None]
    gaps[is_spared, : parsed.values.shape[1]] = True
    bad = (bad & ~is_spared) | is_unknown
    return replace(parsed, values=values, bad=bad, gaps=gaps, explain=explain)


def _column_of(condition: Condition, batch: Batch, settings: Settings) -> tuple[str, Flags]:
    """Return the column to test, and which records it is of. Under `pivot`, it may be a label."""
    source = settings.source
    if not (source.pivot and source.values) or spelling(condition.column, batch.names):
        return condition.column, np.ones(len(batch), bool)
    labels, label = batch.factorize(source.pivot)
    is_own = [bool(spelling(each, [condition.column])) for each in labels]
    return source.values, np.array(is_own, bool)[label]


def _holds(condition: Condition, batch: Batch, column: str, settings: Settings) -> Floats:
    """Return 1 or 0 for each record; or GAP if it has no value, and NaN for an unknown word."""
    if condition.operand in ("on", "off", "true", "false"):  # which a tag may give as 1 and 0
        is_on = (condition.operator == "==") == bool(_WORDS[str(condition.operand)])
        if np.isfinite(batch.numbers(column)).any():
            condition = Condition(condition.column, "!=" if is_on else "==")
    numbers, sentinels = batch.numbers(column), settings.source.missing
    numbers = np.where(np.isin(numbers, [s for s in sentinels if type(s) is float]), GAP, numbers)
    compare = _COMPARE[condition.operator or "!="]
    is_worded = isinstance(condition.operand, str)
    if is_worded or np.isnan(numbers).any():
        texts, text = batch.factorize(column)
        words = [each.casefold() for each in texts]
        known = _WORDS if condition.operator in (None, "==", "!=") else {}
        said = [float(w == condition.operand) if is_worded else known.get(w, np.nan) for w in words]
        said = [GAP if is_missing(w, sentinels) else s for w, s in zip(words, said, strict=True)]
        numbers = np.where(is_worded | np.isnan(numbers), np.array(said, float)[text], numbers)
    holds = compare(numbers, 1.0 if is_worded else condition.operand)
    return np.where(np.isfinite(numbers), holds, np.abs(numbers))  # GAP is +infinity
