"""One range query to Prometheus's HTTP API, as a table of points."""

import contextlib
import functools
import logging
import re
from typing import NamedTuple

import httpx
import msgspec
import numpy as np
import polars as pl
from msgspec import Raw, Struct

from streamcov.config.query import STREAM, TIME, VALUE
from streamcov.config.run import MB
from streamcov.config.settings import Settings
from streamcov.config.source import parts_of
from streamcov.errors import UsageError, quoted
from streamcov.records.series import METRIC, name_of
from streamcov.sources.feeds.address import Address
from streamcov.sources.feeds.promql import instant_selectors, only_fresh
from streamcov.sources.feeds.tls import tls_context
from streamcov.transport import http

log = logging.getLogger(__name__)

DEADLINE = 60.0  # seconds for one reply
LONGEST_URL = 4000  # characters; a longer query is posted
_TOO_MUCH = re.compile(r"too many samples|exceed|limit|timed? ?out|deadline", re.IGNORECASE)


class TooLargeError(UsageError):
    """A query that may succeed over fewer steps."""


class Points(NamedTuple):
    frame: pl.DataFrame  # with the time in ms, by time and then by stream
    size: int  # bytes of the reply
    date: float | None  # by the server's clock
    warnings: list[str]


class _Series(Struct):
    metric: Raw
    values: Raw = Raw(b"")


class _Data(Struct):
    result: list[_Series]


class _Reply(Struct):
    data: _Data
    warnings: list[str] | None = None


class Api:
    """A client for one query. It raises OSError if a retry may help, and otherwise UsageError."""

    def __init__(self, url: str, settings: Settings, step: int) -> None:
        source = settings.source
        self.address = address = Address(url, {"prometheus": 9090, "prometheuss": 443})
        self._tls = tls_context(source, is_encrypted := address.scheme == "prometheuss")
        self._headers = address.headers(source.headers or {})
        path, mark, rest = address.expand(address.rest).partition("?")
        path = re.sub(r"(/api/v1(/query(_range)?)?)?/*$", "", path, count=1) + "/api/v1/query_range"
        try:
            place = f"{'https' if is_encrypted else 'http'}://{address.host}:{address.port}"
            self._url = http.checked_url(place + path + mark + rest)
        except ValueError:
            raise UsageError(f"{address}: that path cannot be part of a URL") from None
        self._given, self._step = source.query or "", step
        self._query = only_fresh(self._given, step)
        self._most, self._has_answered = settings.limits.max_message_mb, False
        self._key = source.key or STREAM
        selectors = instant_selectors(self._given)
        self._has_one_metric = len(selectors) == 1 and bool(selectors[0]["metric"])
        self._name = functools.lru_cache(settings.limits.max_streams)(self._name_of)

    def points(self, start: int, end: int) -> Points:
        """Return the points from one time to another, both in ms and both included."""
        try:
            reply = self._ask(self._query, start, end)
        except UsageError as error:
            if self._query == self._given or isinstance(error, TooLargeError):
                raise
            reply = self._ask(self._given, start, end)  # so that an error is of the user's text
            self._query = self._given
            log.warning("with this query, a series that stops repeats its last value for a while")
        try:
            body = msgspec.json.decode(reply.body, type=_Reply)
            frame = self._frame(body.data.result)
        except (msgspec.DecodeError, pl.exceptions.PolarsError, UnicodeError):
            words = f"its reply is not Prometheus's: {self.address.hide(quoted(reply.body[:200]))}"
            raise self._refusal(words) from None
        self._has_answered = True
        warnings = [self.address.hide(each)[:300] for each in body.warnings or ()]
        return Points(frame, len(reply.body), reply.date, warnings)

    def _ask(self, query: str, start: int, end: int) -> http.Reply:
        times = {"start": start, "end": end, "step": self._step}
        fields = {name: f"{ms / 1000:.3f}" for name, ms in times.items()}
        # Thanos would otherwise answer with what it has, when one of its stores is down.
        form = httpx.QueryParams({"query": query, "partial_response": "false"} | fields)
        url, headers, body = self._url, self._headers, str(form).encode()
        if len(body) > LONGEST_URL:
            headers = headers | {"Content-Type": "application/x-www-form-urlencoded"}
        else:
            url, body = url.copy_merge_params(form), b""
        most = int(min(self._most * MB, 2**62))
        try:
            reply = http.request(url, headers, body, most + 1, self._tls, DEADLINE)
        except http.HttpError as error:
            raise self._failure(error) from None
        if len(reply.body) > most:
            raise TooLargeError(
                f"{self.address}: its reply for one step is over max_message_mb, which is "
                f"{self._most:g}; raise that, or ask for fewer series"
            )
        return reply

    def _failure(self, error: http.HttpError) -> Exception:
        words = str(error)
        with contextlib.suppress(msgspec.DecodeError, KeyError, TypeError):
            words = str(msgspec.json.decode(words[words.find("{") :])["error"])
        words = self.address.hide(words)[:500]
        if error.status in (400, 413, 422):
            kind = TooLargeError if _TOO_MUCH.search(words) else UsageError
            return kind(f"{self.address} refuses the query: {words}")
        if error.status < 500 and error.status not in (408, 429):
            return self._refusal(words)
        return TimeoutError(words) if _TOO_MUCH.search(words) else OSError(words)

    def _refusal(self, words: str) -> Exception:
        """Return an error that stops the run, unless the same request has had an answer before."""
        if self._has_answered:
            return OSError(words)
        return UsageError(f"{self.address}: {words}; check the path, the login and headers")

    def _frame(self, series: list[_Series]) -> pl.DataFrame:
        if not all(each.values for each in series):
            raise UsageError("the query gives histograms; take a histogram_quantile of them")
        names = pl.Series([self._name(bytes(each.metric)) for each in series], dtype=pl.String)
        # Each series is [[time, "value"], …], which without its marks is a list of numbers.
        texts = [bytes(each.values).translate(None, b'[]" \t\r\n') for each in series]
        numbers = pl.Series(texts, dtype=pl.Binary).cast(pl.String).replace("", None).str.split(",")
        flat = numbers.drop_nulls().explode().cast(pl.Float64)
        counts = numbers.list.len().fill_null(0).to_numpy() // 2
        owner = np.arange(len(series)).repeat(counts)
        columns = {
            TIME: (flat.gather_every(2) * 1000).round().cast(pl.Int64),
            "rank": names.rank("dense").gather(owner),
            self._key: names.gather(owner),
            VALUE: flat.gather_every(2, 1),
        }
        frame = pl.DataFrame(columns).sort(TIME, "rank")
        twins = frame.filter(pl.col(TIME).diff() == 0, pl.col("rank").diff() == 0)[self._key]
        if len(twins := twins.filter(twins != "")):
            raise UsageError(
                f"several series are named {quoted(twins[0])}; add a label to key, or sum by it"
            )
        return frame.drop("rank")

    def _name_of(self, metric: bytes) -> str:
        labels = msgspec.json.decode(metric, type=dict[str, str])
        if self._key != STREAM:
            values = [labels.get(label, "") for label in parts_of(self._key)]
            return "/".join(values) if all(values) else ""
        if self._has_one_metric and len(labels) > 1:
            labels.pop(METRIC, None)
        return name_of(labels)
