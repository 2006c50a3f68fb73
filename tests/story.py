"""A stream's verdicts beside its incident messages."""

import polars as pl

from streamcov.config.files import load_settings
from streamcov.records.table import Table
from streamcov.sinks.table import result_rows
from tests.driver import Driver


def story(columns, **settings):
    driver = Driver(load_settings(None, settings))
    driver.send(Table(pl.DataFrame(columns, nan_to_null=True), {}))
    result = driver.result
    incidents = [{"row": e.row, **e.details} for e in result.events if e.kind == "incident"]
    return result_rows(result), incidents


def alerts_of(verdicts):
    return verdicts.filter(status="alert")["row"].to_list()


def brief(incidents, *fields):
    return [tuple(each[name] for name in ("row", *fields)) for each in incidents]
