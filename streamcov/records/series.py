"""A Prometheus series as a stream's name, and the labels that such a name holds."""

import hashlib
import json
import re
from collections.abc import Mapping

from streamcov.core.keys import DEFAULT_STREAM

METRIC = "__name__"
LONGEST = 100  # characters
_BARE = re.compile(r'[^\s,"#]+')
_PAIR = re.compile(r'(?:^|,)([A-Za-z_]\w*)=("(?:[^"\\]|\\.)*"|[^\s,"#]+)', re.ASCII)


def name_of(labels: Mapping[str, str]) -> str:
    """Return a name that depends on these labels alone, and that no other labels have.

    If it would be too long, the longest labels give way to a hash of them all.

    >>> name_of({"job": "api", "instance": "web-1:80"}), name_of({"__name__": "up", "dc": "a,b"})
    ('instance=web-1:80,job=api', 'up,dc="a,b"')
    """
    parts = [_quoted(labels[METRIC])] if METRIC in labels else []
    parts += (f"{_quoted(n)}={_quoted(labels[n])}" for n in sorted(labels) if n != METRIC)
    if len(whole := ",".join(parts)) <= LONGEST:
        return whole or DEFAULT_STREAM
    tail = "#" + hashlib.blake2b(whole.encode(), digest_size=5).hexdigest()
    while len(",".join(parts) + tail) > LONGEST:
        parts.remove(max(parts, key=len))
    return ",".join(parts) + tail


def labels_in(name: str) -> dict[str, str]:
    """Return the labels that a name shows, without the metric's own name.

    >>> labels_in('up,dc="a,b",job=api#0123456789')
    {'dc': 'a,b', 'job': 'api'}
    """
    pairs = _PAIR.findall(name)
    return {label: json.loads(value) if value[0] == '"' else value for label, value in pairs}


def _quoted(text: str) -> str:
    is_bare = _BARE.fullmatch(text) and text.isprintable()
    return text if is_bare else json.dumps(text, ensure_ascii=False)
