"""What the pipeline makes of a batch: a verdict for each row, and the events that they cause."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from streamcov.config.model import ModelSettings
from streamcov.engine.results import ALERT, SKIPPED, WARMUP, shares_of
from streamcov.errors import RunError, quoted
from streamcov.pipeline.events import Event, Kind
from streamcov.records.block import Block, Flags, Floats, Integers, Rows
from streamcov.records.labels import Cells, labels_at
from streamcov.records.parsed import VALUE, ParsedBatch


class Notes(NamedTuple):
    """Events of one kind, before they are given their streams' names, rows and times."""

    kind: Kind
    at: Integers  # the rows of the block that cause them
    details: Iterable[dict[str, Any]]  # best made lazily, since a backtest reads only statuses

    def events(
        self,
        block: Rows,
        names: list[str],
        times: Cells | None,
        target_of: Callable[[str], str] | None,
    ) -> Iterator[Event]:
        streams, details = [*map(names.__getitem__, block.key[self.at].tolist())], self.details
        if target_of:
            details = map(renamed, details, map(target_of, streams))
        columns = streams, block.row[self.at].tolist(), details, labels_at(times, self.at)
        return (Event(self.kind, *fields) for fields in zip(*columns, strict=True))


def renamed(details: dict[str, Any], target: str) -> dict[str, Any]:
    """With the user's name in place of the one that all targets share under `separately`."""
    details = details.copy()
    for field in ("observed", "predicted", "shares"):
        if isinstance(values := details.get(field), dict):
            details[field] = {target if name == VALUE else name: v for name, v in values.items()}
    if details.get("cause") == VALUE:
        details["cause"] = target
        if "text" in details:
            details["text"] = details["text"].replace(VALUE, target, 1)
    return details


class VerdictBlock(Rows, frozen=True, eq=False, kw_only=True):
    """Judged rows. A number that does not apply is NaN."""

    status: NDArray[np.int8]  # a place in STATUSES
    cost: Floats
    threshold: Floats
    p_value: Floats
    missed: NDArray[np.uint16]  # how many levels did not cover the row
    observed: Floats  # [row, target], in the user's units
    predicted: Floats
    unit: Floats  # what each target was divided by, before its error went into the cost
    blame: Floats | None = None  # [row, place in `columns`], under the joint rule
    coefficients: Floats | None = None  # [row, place in `terms`]
    terms: tuple[str, ...] = ()
    check: NDArray[np.int8]  # 1 + a place in CHECKS, if the row alerts
    cause: NDArray[np.int32]  # and then a place in `columns`
    columns: tuple[str, ...]  # the targets, and then the features
    opened: Flags  # [row, lane of `Changes`]
    incident: Flags  # whether the stream is in one, after this row
    blind: Flags  # and whether it counts as blind
    unlearnt: Flags  # whether `reject_above` or `hold` kept the row out
    notes: tuple[Notes, ...] = ()

    @property
    def alert(self) -> Flags:
        return np.equal(self.status, ALERT)

    @property
    def is_judged(self) -> Flags:
        return np.not_equal(self.status, WARMUP) & np.not_equal(self.status, SKIPPED)

    @property
    def radius(self) -> Floats:
        """[row, target]: an error over this is alone enough to alert. NaN if none is."""
        with np.errstate(invalid="ignore", over="ignore"):
            radius = np.sqrt(self.threshold)[:, None] * self.unit
        return np.where(np.isfinite(radius), radius, np.nan)

    @property
    def blamable(self) -> tuple[str, ...]:
        """The columns that have a share: the targets, and under the joint rule the features."""
        return self.columns[: self.observed.shape[1] if self.blame is None else None]

    def shares(self, at: Integers | int) -> Floats:
        """Each column's fraction of the blame for the cost; NaN where there is no cost."""
        with np.errstate(all="ignore"):
            squares = np.square((self.observed[at] - self.predicted[at]) / self.unit[at])
        shares = shares_of(squares if self.blame is None else self.blame[at])
        return np.where(self.cost[at][..., None] > 0, shares, np.nan)


class BatchResult(Struct, frozen=True, eq=False):
    parsed: ParsedBatch  # as far as it was judged
    records: Block  # as they went into the first stage
    verdicts: VerdictBlock  # as they came out of the last, which may be more or fewer
    names: list[str]  # of the streams, by key
    time_cells: Cells | None  # of the verdicts
    events: tuple[Event, ...]
    failure: RunError | None  # why the run must stop after this batch

    @property
    def targets(self) -> tuple[str, ...]:
        return self.parsed.targets

    def incidents(self) -> Iterator[Event]:
        """For a pipeline that is not publishing, and so has left them out of `events`."""
        for notes in self.verdicts.notes:
            if notes.kind == "incident":
                yield from notes.events(
                    self.verdicts, self.names, self.time_cells, self.parsed.target_of
                )

    def imbalance(self, model: ModelSettings) -> str | None:
        """A warning, if one target makes nearly all of the usual cost."""
        if self.verdicts.blame is not None:  # the joint rule has no units
            return None
        if len(self.targets) < 2 or len(costly := np.flatnonzero(self.verdicts.cost > 0)) < 50:
            return None
        shares = self.verdicts.shares(costly[:1000])
        if np.isnan(shares).any() or (usual := np.median(shares, axis=0)).max() < 0.98:
            return None
        remedies = ["name the targets"] * (not model.targets)
        remedies += ["set scale to auto"] * (model.scale != "auto" and not model.volatility)
        return (
            f"{quoted(self.targets[usual.argmax()])} makes nearly all of the cost, so the other "
            f"targets can hardly alert; {', or '.join([*remedies, 'set separately'])}"
        )
