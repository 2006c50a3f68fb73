"""What the stages before the engine make of a frame."""

import polars as pl

from streamcov.config.settings import Settings
from streamcov.core.keys import Keys
from streamcov.core.stage import ignoring_overflow
from streamcov.pipeline.chain import stages_before_learning
from streamcov.prepare.stages import preparation
from streamcov.records.reader import Reader
from streamcov.records.table import Table


@ignoring_overflow
def prepared(columns, **settings):
    chosen = Settings.of({"targets": ["y"]} | settings)
    parsed = (reader := Reader(chosen)).read(Table(pl.DataFrame(columns), {}))
    block = parsed.block(parsed.stream[:1], chosen.model.keeps_gaps)
    for stage in (*stages_before_learning(chosen, Keys(), reader.targets_of), *preparation(chosen)):
        stage.reserve(1)
        block = stage.process(block)
    return block
