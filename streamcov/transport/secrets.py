"""Secrets that settings take from the environment, and keeping them out of what is logged."""

import os
import re
from collections.abc import Callable
from urllib.parse import quote

from streamcov.errors import UsageError


class Secrets:
    """The secrets of one setting, which `owner` names."""

    def __init__(self, owner: str) -> None:
        self._owner, self._secrets = owner, set[str]()

    def expand(self, text: str, escape: Callable[[str], str] = str) -> str:
        """Return the text with each ${NAME} replaced from the environment, and note the secrets."""

        def value(match: re.Match[str]) -> str:
            if not (secret := os.environ.get(match[1], "").strip()):
                raise UsageError(f"{self._owner} needs the environment variable {match[1]}; set it")
            self.keep_secret(secret, escape(secret))
            return escape(secret)

        return re.sub(r"\$\{(\w+)\}", value, text)

    def keep_secret(self, *texts: str) -> None:
        for text in filter(None, texts):
            self._secrets |= {text, escaped(text), repr(text)[1:-1]}

    def hide(self, words: object) -> str:
        """Return a library's or a server's words with every secret masked."""
        text = str(words)
        for secret in sorted(self._secrets, key=len, reverse=True):
            # Masking the u in "refused" would garble the message, and give the secret away.
            pattern = re.escape(secret) if len(secret) > 5 else rf"(?<!\w){re.escape(secret)}(?!\w)"
            text = re.sub(pattern, "***", text)
        return text


def escaped(text: str) -> str:
    """Percent-encode text for a URL's login or query."""
    return quote(text, safe="")
