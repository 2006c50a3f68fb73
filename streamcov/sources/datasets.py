"""Real data that ships with river, by name."""

from importlib.util import find_spec
from pathlib import Path

import polars as pl
from msgspec import Struct

from streamcov.config.settings import Settings
from streamcov.errors import UsageError, hint
from streamcov.records.batch import spelling
from streamcov.records.table import Table


class Dataset(Struct, frozen=True):
    file: str
    time: str
    future: str | None = None  # a column that looks ahead, and is kept only if a setting names it


DATASETS = {
    "dataset:sp500": Dataset("sp500.csv.gz", time="date", future="next_day_return"),
    "dataset:water-flow": Dataset("water-flow.csv", time="Time"),
}


def read(name: str, settings: Settings) -> tuple[Table, Settings]:
    """Return a dataset's rows, and the settings with its time column if they had none."""
    if name not in DATASETS:
        raise UsageError(f"there is no {name!r}; {hint(name, DATASETS)}")
    dataset, named = DATASETS[name], {column for _, column in settings.columns()}
    river = find_spec("river")  # importing it would take longer than the backtest
    assert river is not None and river.origin is not None
    frame = pl.read_csv(Path(river.origin).parent / "datasets" / dataset.file, infer_schema=False)
    if dataset.future and not spelling(dataset.future, named):
        frame = frame.drop(dataset.future)
    return Table(frame, {}), settings.with_default_time(dataset.time)
