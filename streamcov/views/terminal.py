"""Summaries and messages for a terminal. Users' text never becomes markup or a control code."""

import json
from collections.abc import Mapping
from typing import Any

import msgspec
from rich import box
from rich.console import Group
from rich.table import Table
from rich.text import Text

Body = Mapping[str, Any]  # a message, or a summary in the same form
_COUNTS = ("rows", "judged", "alerts", "blind", "skipped", "incidents")
_STYLES = {"alert": "bold red", "incident": "bold magenta", "status": "yellow"}


def printable(text: object) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


def print_json(value: object) -> None:
    """One line of strict JSON, in ASCII so that it is safe in any terminal and any locale."""
    print(json.dumps(json.loads(msgspec.json.encode(value))), flush=True)


def summary_tables(streams: Mapping[str, Body]) -> Group:
    counts = _table(*_COUNTS)
    frequencies = _table("level", "guaranteed", "observed", "recent", "covered")
    for stream, summary in streams.items():
        name = Text(printable(stream))
        counts.add_row(name, *(f"{summary[count]:,}" for count in _COUNTS))
        for level in summary["frequencies"] if summary["judged"] else ():
            shares = (f"{level[share]:.2%}" for share in ("guaranteed", "observed", "recent"))
            frequencies.add_row(name, f"{level['level']:g}", *shares, f"{level['covered']:,}")
    return Group("", counts, *(("", frequencies) if frequencies.rows else ()))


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
            alerts = f"{message['alerts']:,} alert{'s' * (message['alerts'] != 1)}"
            return (
                f"{message['state']}: {alerts} from row {message['first_row']}, "
                f"worst cost {_number(message['worst_cost'])}"
            )
        case "frequency":
            return f"{message['alerts']:,} alerts in {message['judged']:,} verdicts"
        case "alert" | "verdict" if message["p_value"] is not None:
            cost, threshold = (_number(message[name]) for name in ("cost", "threshold"))
            text = f"cost {cost}, threshold {threshold}, p {message['p_value']:.2g}"
            shares = {name: share for name, share in message["shares"].items() if share}
            if len(shares) > 1:
                largest = max(shares, key=shares.__getitem__)
                text += f", {shares[largest]:.0%} from {largest}"
            return f"{message['status']}: {text}" if "status" in message else text
    return str(message.get("status", ""))


def _number(value: float | None) -> str:
    return "none" if value is None else f"{value:.4g}"


def _table(*numbers: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.add_column("stream", overflow="fold")
    for name in numbers:
        table.add_column(name, justify="right", no_wrap=True)
    return table
