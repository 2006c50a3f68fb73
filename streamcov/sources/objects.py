"""A record from a Python program, as the batch that the same record in JSON would make."""

from decimal import Decimal
from typing import Any

import numpy as np

from streamcov.config.source import SourceSettings, parts_of
from streamcov.errors import UsageError
from streamcov.records.composite import with_labels
from streamcov.records.fields import Fields
from streamcov.records.number_format import NumberFormat
from streamcov.records.objects import Objects

_AS_IN_JSON = {float, int, str, type(None), dict, list}


class RecordParser:
    def __init__(self, source: SourceSettings) -> None:
        self._source, self._number_format = source, NumberFormat(source, feed=True)
        self._fields = Fields(source) if source.fields else None
        self._has_parts = any(len(parts_of(name or "")) > 1 for name in (source.key, source.time))

    def parse(self, record: Any) -> Objects:
        """Return a batch made from a mapping, a pandas row or a named tuple."""
        record = record._asdict() if hasattr(record, "_asdict") else record
        if not hasattr(record, "items") or hasattr(record, "columns"):
            raise UsageError(
                f"a record must be a dict of its columns; got {type(record).__name__}. "
                "update_many takes a frame, such as pandas.DataFrame(records)"
            )
        if hasattr(record, "dtype"):
            record = self._of_pandas_row(record)
        records = self._fields.records(record) if self._fields else [record]
        plain = [{str(name): _plain(cell) for name, cell in each.items()} for each in records]
        batch = Objects(plain, {}, self._number_format)
        return with_labels(batch, self._source) if self._has_parts else batch

    def _of_pandas_row(self, row: Any) -> dict[str, Any]:
        """Undo what pandas does to a row: its index's date is its name, and a key 1 may be 1.0."""
        record, source = dict(row.items()), self._source
        if source.time and hasattr(row.name, "isoformat"):
            record.setdefault(source.time, row.name)
        for name in record.keys() & parts_of(source.key or "") if row.dtype.kind == "f" else ():
            record[name] = int(record[name]) if record[name].is_integer() else record[name]
        return record


def _plain(cell: Any) -> Any:
    """Return a cell as JSON would hold it, spelled as it is in a frame's keys and times."""
    if type(cell) in _AS_IN_JSON:
        return cell if cell == cell else None
    if isinstance(cell, bool | np.bool_):
        return str(cell).lower()
    if isinstance(cell, np.integer):
        return int(cell)
    if isinstance(cell, float | np.floating | Decimal):
        return _plain(float(cell))
    text = cell.isoformat() if hasattr(cell, "isoformat") else str(cell)
    return None if text in ("NaT", "<NA>") else text
