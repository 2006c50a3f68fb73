"""JSON that is spread over lines, or is one long array, cut into its records as it arrives."""

import itertools
import json
import re
from collections.abc import Iterable, Iterator

from streamcov.errors import RunError, UsageError
from streamcov.text import MAX_LINE

_GAP = re.compile(r"[\s,]*")
_CUT = 20  # characters; an error so near the end of what has come may only be a word cut in two


def json_values(texts: Iterable[str], unwraps: bool) -> Iterator[list[str]]:
    """Yield the values that each text completes. With `unwraps`, an array gives its items."""
    decode, held, tried, count, is_inside = json.JSONDecoder().raw_decode, "", 0, 0, False
    for text in itertools.chain(texts, [None]):
        held += text or ""
        # A long value is tried again only when it has grown by a share, or its pipe is idle.
        if text is not None and len(held) <= min(1.5 * tried if text else tried, MAX_LINE):
            yield []
            continue
        values, at, problem = list[str](), 0, None
        while (at := _GAP.match(held, at).end()) < len(held):  # type: ignore[union-attr]
            if unwraps and held[at] == ("]" if is_inside else "["):
                at, is_inside = at + 1, not is_inside
                continue
            try:
                end = decode(held, at)[1]
            except json.JSONDecodeError as error:
                is_cut = error.pos > len(held) - _CUT or error.msg.startswith("Unterminated")
                problem = None if is_cut else error.msg
                break
            except (RecursionError, ValueError):
                problem = "it is nested too deep, or has a number that is too long"
                break
            if held[at] not in '{["' and end > len(held) - _CUT and text is not None:
                break
            values.append(held[at:end])
            at = end
        held, count = held[at:], count + len(values)
        tried = len(held)
        yield values
        if problem or (text is None and (held or is_inside)):
            raise RunError(f"the JSON is damaged at record {count}: {problem or 'it is cut short'}")
        if len(held) > MAX_LINE:
            raise UsageError(f"JSON record {count} is over the limit of {MAX_LINE // 10**6} MB")
