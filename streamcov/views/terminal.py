"""Summaries and messages for a terminal. Users' text never becomes markup or a control code."""

import heapq
import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console, Group
from rich.table import Table
from rich.text import Text

from streamcov.text import printable
from streamcov.views.words import incident_rate, short, some

Body = Mapping[str, Any]  # a message, or a summary in the same form
MAX_STREAMS, MAX_FORECASTS = 5, 500  # in a table
MAX_CANDIDATES, MAX_NAMES = 10, 6
COUNTS = ("rows", "judged", "alerts", "blind", "skipped", "incidents")
_SHARES = ("guaranteed", "observed", "recent")
_STYLES = {"alert": "bold red", "incident": "bold magenta", "status": "yellow", "gap": "red"}
_STYLES["page"] = "bold white on red"


def print_json(value: object) -> None:
    """Print one line of strict JSON, in ASCII so that it is safe in any terminal and locale."""
    print(json.dumps(value, allow_nan=False), flush=True)


def summary_tables(streams: Mapping[str, Body]) -> Group:
    """Lay out the counts and the coverage. A fleet gets its totals, and its worst streams."""
    everything, shown, by_level = pooled([*streams.values()]), dict(streams), dict(streams)
    if len(streams) > MAX_STREAMS:
        worst = heapq.nlargest(MAX_STREAMS, streams, key=lambda name: _trouble(streams[name]))
        by_level = {f"all {len(streams):,}": everything}
        shown = {name: streams[name] for name in worst} | by_level
    counts = [[printable(name), *summary_rows(each)[0]] for name, each in shown.items()]
    frequencies = [
        [printable(name), *level]
        for name, each in by_level.items()
        for level in summary_rows(each)[1:]
    ]
    more = []
    if unlearnt := everything["unlearnt"]:
        share = unlearnt / everything["judged"]
        more.append(f"not learnt: {unlearnt:,} of the judged rows ({share:.2%})")
    if idle := everything["idle"]:
        more.append(f"idle: {idle:,} rows")
    more += filter(None, [incident_rate(streams.values())])
    if any(
        s["frequencies"] and s["frequencies"][0]["judged"] < s["judged"] for s in streams.values()
    ):
        more.append(
            "the levels count only the rows that the cost rule judged, whatever else alerted"
        )
    levels = ("", _filled(_table("level", *_SHARES, "covered"), frequencies)) if frequencies else ()
    return Group("", _filled(_table(*COUNTS), counts), *more, *levels)


def pooled(summaries: Sequence[Body]) -> Body:
    """Return one summary of many. Each level's shares are means, weighted by the rows judged."""
    by_level = defaultdict[float, list[Body]](list)
    for level in (level for each in summaries for level in each["frequencies"] if level["judged"]):
        by_level[level["level"]].append(level)
    frequencies = []
    for level, own in sorted(by_level.items()):
        judged, covered = (sum(each[name] for each in own) for name in ("judged", "covered"))
        shares = {n: sum(each[n] * each["judged"] for each in own) / judged for n in _SHARES}
        frequencies.append({"level": level, "judged": judged, "covered": covered} | shares)
    names = *COUNTS, "unlearnt", "idle"
    totals = {name: sum(each.get(name, 0) for each in summaries) for name in names}
    return totals | {"frequencies": frequencies}


def incident_lines(found: Sequence[Any], opened: int, most: int) -> Iterator[str]:
    """Yield a line for each of the worst incidents, in the order in which they opened."""
    for incident in _worst(found, most):
        when = incident.time or f"row {incident.row}"
        peak = "Still open; peak severity" if incident.end_row is None else "Peak severity"
        yield f"{incident.stream}  {when}  {incident.text} {peak} {short(incident.severity)}."
    if opened > most:
        among = f" of the first {len(found):,}" if opened > len(found) else ""
        yield f"those are the worst{among}; --incidents FILE has {opened - most:,} more incidents"


def page_lines(messages: Sequence[Any], incidents: int, most: int) -> Iterator[str]:
    """Yield a line for each of the worst openings and escalations, and then their counts."""
    told = [message for message in messages if message.state != "closed"]
    for message in _worst(told, most):
        yield f"{'page' if message.state == 'open' else 'escalation'}  {message.text}"
    if len(told) > most:
        yield f"those are the worst; --json has {len(told) - most:,} more"
    pages = sum(message.state == "open" for message in told)
    yield f"incidents: {incidents:,}; pages: {pages:,}; escalations: {len(told) - pages:,}"


def budget_rows(results: Sequence[Body]) -> list[list[str]]:
    """Return what each budget would have given, in columns under a row of their names."""
    rows = [["budget", *(result["budget"] for result in results)]]
    for name in [name for name, value in results[0].items() if value is not None][1:]:
        cells = (f"{each[name]:,.1f}" if "week" in name else f"{each[name]:,}" for each in results)
        rows.append([name.replace("_", " "), *cells])
    return rows


def budget_table(results: Sequence[Body]) -> Group:
    (first, *budgets), *rows = budget_rows(results)
    is_labelled = results[0]["faults_paged"] is not None
    note = ["as if every labelled fault had been marked real"] if is_labelled else []
    return Group(_filled(_table(*budgets, first=first), rows), *note)


def forecast_table(forecasts: Mapping[str, Body], most: int) -> Group:
    """Lay out the forecasts of the next row, with a line for each stream and target."""
    shown = dict(islice(forecasts.items(), most))
    lines: dict[tuple[str, str], dict[str, float]] = {}
    for stream, forecast in shown.items():
        for column, value in forecast.items():
            name, _, target = column.partition("_")
            lines.setdefault((stream, target), {}).update({} if value is None else {name: value})
    names = [*dict.fromkeys(name for line in lines.values() for name in line)]
    has_several = len(lines) > len(shown)
    rows = [
        [printable(f"{stream} {target}" if has_several else stream)]
        + [_number(line.get(name)) for name in names]
        for (stream, target), line in islice(lines.items(), MAX_FORECASTS)
    ]
    more = [f"--json has {len(forecasts) - most:,} more"] if len(forecasts) > most else []
    return Group(_filled(_table(*names, first="next row"), rows), *more)


def comparison_table(scores: Sequence[Body]) -> Table:
    numbers = "rows", "breaches", "kupiec", "christoffersen", "score"
    has_streams = len({score["stream"] for score in scores}) > 1
    labels = ("stream", "bound", "backtest") if has_streams else ("bound", "backtest")
    table = _table(*numbers, first=", ".join(labels))
    rows = []
    for each in scores:
        name = " ".join(each[label] for label in labels)
        counts = (f"{each[count]:,}" for count in numbers[:2])
        p_values = (f"{each[test]:.2g}" for test in numbers[2:4])
        rows.append([printable(name), *counts, *p_values, _number(each["score"])])
    return _filled(table, rows)


def summary_rows(summary: Body) -> list[list[str]]:
    """Return a summary's table rows: the counts, and then one row for each level."""
    rows = [[f"{summary[count]:,}" for count in COUNTS]]
    for level in (level for level in summary["frequencies"] if level["judged"]):
        shares = (f"{level[share]:.2%}" for share in _SHARES)
        rows.append([f"{level['level']:g}", *shares, f"{level['covered']:,}"])
    return rows


def ranking_table(candidates: Sequence[Body]) -> Table:
    table = _table("lags", "window", "score", "threshold", "blind", first="features")
    table.add_column("method")
    for candidate in candidates[:MAX_CANDIDATES]:
        names, components = candidate["features"], candidate["components"]
        features = ", ".join(names) or "none"
        if components:
            features = f"{components} of {len(names)} components"
        elif len(names) > MAX_NAMES:
            features = f"{len(names)} columns"
        if candidate["ridge"]:
            features += f"; ridge {candidate['ridge']:.2g}"
        numbers = (_number(candidate[name]) for name in ("score", "threshold"))
        sizes = (str(candidate[name]) for name in ("lags", "window"))
        blind, method = f"{candidate['blind']:.0%}", next(iter(candidate["methods"]), "")
        table.add_row(Text(printable(features)), *sizes, *numbers, blind, method)
    return table


def message_line(message: Body) -> Text:
    kind = message["kind"]
    where = f"row {message['row']}" if message["row"] is not None else None
    parts = (message["stream"], message["time"] or where, _what_happened(message))
    rest = "  ".join(str(part) for part in parts if part)
    return Text.assemble((printable(kind), _STYLES.get(kind, "dim")), "  ", printable(rest))


def explain_status(status: Body) -> str:
    remedy = f"; {status['remedy']}" if status["remedy"] else ""
    return f"{status['state']}: {status['reason']}{remedy}"


def _what_happened(message: Body) -> str:
    match message["kind"]:
        case "status":
            return explain_status(message)
        case "incident":
            extent = f"{some(message['alerts'], 'alert')} from row {message['first_row']}"
            if text := message.get("text"):  # a run of version 0.1 sends none
                return f"{message['state']}: {text} {extent}."
            return f"{message['state']}: {extent}, worst cost {_number(message['worst_cost'])}"
        case "page":
            return f"{message['id']} {message['state']}: {message['text']}"
        case "gap":
            span = f"seq {message['first']} to {message['last']}"
            return f"missed {message['missed']} messages, {span}: {message['reason']}"
        case "frequency":
            return f"{message['alerts']:,} alerts in {message['judged']:,} verdicts"
        case "alert" | "verdict" if message.get("check") not in (None, "cost"):
            text = f"{message['cause']}, by the check {message['check']}"
            return f"{message['status']}: {text}" if "status" in message else text
        case "alert" | "verdict" if message["p_value"] is not None:
            cost, threshold = (_number(message[name]) for name in ("cost", "threshold"))
            is_infinite = message["cost"] is None and message["threshold"] is not None
            if is_infinite and message.get("cause"):
                return f"{message['cause']} broke a relation that had always held"
            text = f"cost {cost}, threshold {threshold}, p {message['p_value']:.2g}"
            shares = {name: share for name, share in message["shares"].items() if share}
            if len(shares) > 1:
                largest = max(shares, key=shares.__getitem__)
                text += f", {shares[largest]:.0%} from {largest}"
            return f"{message['status']}: {text}" if "status" in message else text
    return str(message.get("status", ""))


def _trouble(summary: Body) -> tuple[int, int]:
    return summary["incidents"], summary["alerts"] + summary["blind"] + summary["skipped"]


def _worst(found: Sequence[Any], most: int) -> list[Any]:
    places = heapq.nlargest(most, range(len(found)), key=lambda at: found[at].severity or 0)
    return [found[at] for at in sorted(places)]


def _number(value: float | None) -> str:
    return "none" if value is None else f"{value:.4g}"


def _filled(table: Table, rows: list[list[str]]) -> Table:
    """Add the rows. rich is slow per cell, so a long table that fits is joined into one row."""
    if len(rows) > 100:
        columns = [*zip([str(column.header) for column in table.columns], *rows, strict=True)]
        if sum(max(map(cell_len, column)) + 3 for column in columns) <= Console().width:
            rows, table.columns[0].no_wrap = [["\n".join(column[1:]) for column in columns]], True
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def _table(*numbers: str, first: str = "stream") -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column(first, overflow="fold")
    for name in numbers:
        table.add_column(name, justify="right", no_wrap=True)
    return table
