"""Pickles that versions 0.1.0 to 0.3.0 made of what `trained` gives. Never rewrite a fixture."""

import pickle
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from streamcov import Committee, Monitor, Pipeline, backtest
from streamcov.river import CoverageDetector, SupervisedCoverageDetector, WindowRegressor
from tests.state.runs import PAGED, paged_fleet

ROWS = [({"a": i * 7 % 13, "b": i * 5 % 17}, float(i * i % 101)) for i in range(300)]
MODELS = {
    "monitor": lambda: Monitor(49, 0.1, adapt=0.01),
    "committee": lambda: Committee(49, 0.2, members=3, rule="qtilde"),
    "detector": lambda: CoverageDetector(49),
    "supervised": lambda: SupervisedCoverageDetector(49),
    "regressor": lambda: WindowRegressor(49, 0.1),
}


def step(name, model, x, y):
    """Judge a row, and learn it."""
    if name in ("monitor", "committee"):
        return model.update([*x.values()], y).threshold
    row = (x,) if name == "detector" else (x, y)
    found = model.predict_one(x) if name == "regressor" else model.score_one(*row)
    model.learn_one(*row)
    return found


def trained(name):
    model = MODELS[name]()
    for row in ROWS[:200]:
        step(name, model, *row)
    return model


def saved(version):
    return pickle.loads((Path(__file__).parent / f"saved/models-{version}.pickle").read_bytes())


def backtested():
    rows = [x | {"y": y, "fault": False} for x, y in ROWS[:70]]
    rows[60] |= {"y": 1e4, "fault": True}
    settings = {"window": 29, "alpha": 0.1, "volatility": True, "coefficients": True}
    return backtest(pl.DataFrame(rows), features="a", labels="fault", **settings)


def test_a_pickled_backtest_opens_whole():
    opened, expected = saved(2)["backtest"], backtested()
    for told in ("Of 25 judged rows, 1 alerted", "had severity 121", expected.incidents["text"][0]):
        assert told in opened._repr_html_() and told in expected._repr_html_()
    assert opened.plot().data[1].y == expected.plot().data[1].y
    assert_frame_equal(opened.incidents, expected.incidents.drop("id", "severity"))
    assert opened.summary["labels"]["found"] == 1


def test_a_pickled_backtest_with_pages_opens_whole():
    opened, expected = saved(3)["backtest"], backtest(pl.DataFrame(paged_fleet(1500)), **PAGED)
    assert len(opened.pages) and expected.pages["text"][0] == opened.pages["text"][0]
    assert_frame_equal(opened.incidents, expected.incidents)
    assert expected.incidents["text"][0] in opened._repr_html_()
    assert opened.plot().data[1].y == expected.plot().data[1].y


def test_a_pickled_pipeline_closes_its_open_page():
    """The fixture has had 1,410 records."""
    (whole := Pipeline(**PAGED)).update_many(pl.DataFrame(paged_fleet(1410)))
    rest = pl.DataFrame(paged_fleet(1800)[1410:])
    found, expected = (
        [
            (e["id"], e["row"], e["state"])
            for e in each.update_many(rest).events
            if e["kind"] == "page"
        ]
        for each in (saved(3)["pipeline"], whole)
    )
    assert found == expected and [state for *_, state in found] == ["closed"]


@pytest.mark.parametrize("version", [1, 2, 3])
@pytest.mark.parametrize("name", MODELS)
def test_a_pickle_goes_on_as_if_it_had_never_stopped(name, version):
    opened = saved(version)[name]
    found, expected = ([step(name, m, *row) for row in ROWS[200:]] for m in (opened, trained(name)))
    assert found == pytest.approx(expected, rel=1e-9) and len(set(found)) > 10
