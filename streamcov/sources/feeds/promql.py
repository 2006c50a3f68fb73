"""The little that is read of a query: its instant selectors, such as `up{job="api"}`."""

import re

_STRING = r""" "(?:[^"\\]|\\.)*" | '(?:[^'\\]|\\.)*' | `[^`]*` """
_MATCHERS = rf"""\{{ (?: {_STRING} | \#.* | [^}}"'`] )*+ \}}"""
_SPACE = r"(?: \s | \#.* )*+"
_NAME = r"[A-Za-z_:][\w:]*+"
_TOKEN = re.compile(
    rf"""{_STRING} | \#.* | \[ [^\]]* \] | [\d.][\w.]*
    | (?i: by | without | on | ignoring | group_left | group_right ) \s* \( [^)]* \)
    | {_NAME} \s* (?= \( | (?i: by | without ) \b )
    | (?i: and | or | unless | bool | offset | group_(?:left|right) | atan2 | inf | nan ) \b(?!:)
    | (?P<selector> (?P<metric> {_NAME} ) (?: \s* {_MATCHERS} )? | {_MATCHERS} )
      (?P<offset> {_SPACE} (?i:offset) \s+ -? [\w.]+ )? (?P<modified> (?= {_SPACE} [\[@] ) )?""",
    re.VERBOSE,
)


def instant_selectors(query: str) -> list[re.Match[str]]:
    """Return the selectors that have no range or @. The group `metric` is the name, or None."""
    return [t for t in _TOKEN.finditer(query) if t["selector"] and t["modified"] is None]


def only_fresh(query: str, step: int) -> str:
    """Return a query that has a point only at a step that has had a new sample. `step` is in ms.

    Prometheus otherwise repeats the last sample of a series that has stopped, for five minutes.

    >>> only_fresh("up", 60_000)
    'last_over_time(up[59999ms])'
    >>> only_fresh("sum by (job) (up)", 60_000).split()[-1]
    '(last_over_time(up[59999ms])))'
    >>> only_fresh("rate(requests_total[5m])", 60_000)
    'rate(requests_total[5m])'
    """
    fresh, selectors = query, instant_selectors(query)
    for each in reversed(selectors):
        recent = f"last_over_time({each['selector']}[{max(step - 1, 1)}ms]{each['offset'] or ''})"
        fresh = fresh[: each.start()] + recent + fresh[each.end() :]
    if not selectors or selectors[0][0] == query.strip():
        return fresh
    # The values are the query's own, since a sum of only the fresh series would be too low.
    end = "\n" if "#" in query else ""  # a comment would swallow the closing bracket
    return f"({query}{end}) and ({fresh}{end})"
