"""The public corpora: their files, and their own scoring rules. Detectors never see the labels."""

import json
import math
from collections.abc import Iterable, Iterator
from datetime import timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

TRAINING = 400  # SKAB's rows that are not scored
ONSET = 160  # the first faulty row of a Tennessee Eastman test
FAINT = {3, 9, 15}  # its faults that are usually left out
NEAR = 10  # rows from a fault, within which an alert still belongs to it
FALSE_COST = 0.11  # NAB's standard profile


class Series(NamedTuple):
    name: str
    values: pl.DataFrame
    anomalous: np.ndarray
    windows: list[tuple[int, int]]  # as first and last rows


class NabScore(NamedTuple):
    score: float
    found: int
    windows: int
    false: int


class SkabScore(NamedTuple):
    f1: float
    false_alarms: float
    missed_alarms: float


class EventScore(NamedTuple):
    f1: float
    found: int
    faults: int
    false: int
    incidents: int
    false_a_week: float  # for each stream


def services(folder: Path) -> Iterator[Series]:
    """Yield the series of `aiops` or `cloud`, with their times."""
    for path in sorted(folder.glob("*.csv*")):
        frame = pl.read_csv(path, try_parse_dates=True, schema_overrides={"value": pl.Float64})
        labelled = frame["label"].to_numpy() > 0
        edges = np.flatnonzero(np.diff(labelled, prepend=False, append=False)).reshape(-1, 2)
        yield Series(path.name, frame.drop("label"), labelled, [(a, b - 1) for a, b in edges])


def event_score(results: Iterable[tuple[Series, np.ndarray, np.ndarray]]) -> EventScore:
    """Score by whether each row alerts, and by the rows at which incidents open."""
    found, faults, false, incidents, weeks = 0, 0, 0, 0, 0.0
    for series, alerts, openings in results:
        times = series.values["time"]
        start = 750 if times.diff().median() < timedelta(hours=1) else 200
        windows, openings = (
            [w for w in series.windows if w[0] >= start],
            openings[openings >= start],
        )
        is_near = np.convolve(series.anomalous, np.ones(2 * NEAR + 1), "same") > 0
        found += sum(alerts[first : last + 1 + NEAR].any() for first, last in windows)
        faults, incidents = faults + len(windows), incidents + len(openings)
        false += int(np.sum(~is_near[openings]))
        weeks += (times[-1] - times[start]) / timedelta(weeks=1)
    right = incidents - false
    f1 = 2 / (faults / found + incidents / right) if found and right else 0.0
    return EventScore(f1, int(found), faults, false, incidents, false / weeks)


def nab(folder: Path) -> Iterator[Series]:
    labels = json.loads((folder / "labels/combined_windows.json").read_text())
    for path in _files(folder):
        name, frame = _name(path), pl.read_csv(path, infer_schema_length=None)
        times = frame["timestamp"].to_numpy().astype("datetime64[us]")
        windows, anomalous = [], np.zeros(len(frame), bool)
        for start, end in np.array(labels[name], "datetime64[us]"):
            rows = np.flatnonzero((start <= times) & (times <= end))
            windows.append((int(rows[0]), int(rows[-1])))
            anomalous[rows] = True
        yield Series(name, frame.select(pl.col("value").cast(float)), anomalous, windows)


def skab(folder: Path, labelled: bool = True) -> Iterator[Series]:
    """The labelled experiments, or else the anomaly-free run."""
    for path in _files(folder):
        frame = pl.read_csv(path, separator=";", infer_schema_length=None)
        if ("anomaly" in frame.columns) == labelled:
            anomalous = frame["anomaly"].to_numpy() > 0 if labelled else np.zeros(len(frame), bool)
            values = frame.drop("datetime", "anomaly", "changepoint", strict=False)
            yield Series(_name(path), values, anomalous, [])


def tennessee(folder: Path) -> tuple[pl.DataFrame, dict[int, pl.DataFrame]]:
    """The healthy history, and each test by the number of its fault. Test 0 has none."""
    history, *tests = (
        pl.read_csv(path, infer_schema_length=None).cast(pl.Float64)
        for path in [folder / "train.csv.gz", *sorted(folder.glob("test_*.csv.gz"))]
    )
    numbers = (int(path.name[5:7]) for path in sorted(folder.glob("test_*.csv.gz")))
    return history, {n: test for n, test in zip(numbers, tests, strict=True) if n not in FAINT}


def batadal(folder: Path) -> tuple[pl.DataFrame, Series]:
    """The healthy year, rounded as the other file is, and the months with attacks."""

    def read(name: str) -> pl.DataFrame:
        frame = pl.read_csv(folder / f"BATADAL_{name}.csv", infer_schema=False).rename(str.strip)
        sensors = pl.exclude("DATETIME").str.strip_chars().cast(float).round(2)
        return frame.drop("ATT_FLAG").with_columns(sensors)

    year, months = read("dataset03"), read("dataset04")
    times = (months["DATETIME"] + ":00").str.to_datetime("%d/%m/%y %H:%M")
    windows, anomalous = [], np.zeros(len(months), bool)
    for attack in pl.read_csv(folder / "attacks.csv", try_parse_dates=True).iter_rows(named=True):
        rows = times.is_between(attack["start"], attack["end_inclusive"]).arg_true().to_numpy()
        windows.append((int(rows[0]), int(rows[-1])))
        anomalous[rows] = True
    return year.drop("DATETIME"), Series("attacks", months.drop("DATETIME"), anomalous, windows)


def batadal_score(series: Series, alarm: np.ndarray) -> float:
    """From whether each hour is in an alarm."""
    attacks = (alarm[first : last + 1] for first, last in series.windows)
    delay = np.mean([hours.argmax() / len(hours) if hours.any() else 1 for hours in attacks])
    right = alarm[series.anomalous].mean() + 1 - alarm[~series.anomalous].mean()
    return float((1 - delay) / 2 + right / 4)


def nab_score(results: Iterable[tuple[Series, np.ndarray]]) -> NabScore:
    """From whether each row is a detection."""
    total, found, count, false = 0.0, 0, 0, 0
    for series, detected in results:
        start = min(math.floor(0.15 * len(detected)), 750)
        rows = start + np.flatnonzero(detected[start:])
        windows = [(a, b) for a, b in series.windows if b >= start]
        for a, b in windows:
            inside = rows[(a <= rows) & (rows <= b)]
            total += (
                _weight(-(b - inside[0] + 1) / (b - a + 1)) / _weight(-1) if len(inside) else -1
            )
            found, count = found + bool(len(inside)), count + 1
        for row in rows[~series.anomalous[rows]]:
            past = [(row - b) / (b - a) for a, b in windows if b < row]
            total, false = total + FALSE_COST * (_weight(past[-1]) if past else -1), false + 1
    return NabScore(100 * (total + count) / (2 * count), found, count, false)


def skab_score(results: Iterable[tuple[Series, np.ndarray]]) -> SkabScore:
    """From whether each row is predicted to be anomalous, pooled over the files."""
    pairs = [(series.anomalous[TRAINING:], flags[TRAINING:]) for series, flags in results]
    truth, flags = (np.concatenate(part) for part in zip(*pairs, strict=True))
    f1 = 2 * np.sum(truth & flags) / (truth.sum() + flags.sum())
    return SkabScore(float(f1), float(flags[~truth].mean()), float(1 - flags[truth].mean()))


def _weight(position: float) -> float:
    return -1.0 if position > 3 else 2 / (1 + math.exp(5 * position)) - 1


def _files(folder: Path) -> list[Path]:
    if not (paths := sorted(folder.glob("data/*/*.csv"))):
        raise SystemExit(f"there are no CSV files in the folders of {folder / 'data'}")
    return paths


def _name(path: Path) -> str:
    return f"{path.parent.name}/{path.name}"
