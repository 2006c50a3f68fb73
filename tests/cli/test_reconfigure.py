"""A store that takes new settings."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamcov import Monitor
from tests.processes import ANY_PORT, as_csv, stored, streamcov

RNG = np.random.default_rng(0)
X = RNG.normal(size=900)
Y = RNG.normal(size=(900, 2)) + X[:, None]
RECORDS = [{"t": i, "k": "p", "x": X[i], "a": Y[i, 0], "b": Y[i, 1]} for i in range(900)]
BASE = "--key k --time t --features x --window 99 --alpha 0.05 --verdicts"


@pytest.fixture
def run(tmp_path):
    """Runs on the first so many records, and returns the verdicts that are new."""
    seen = []

    def run(count, flags="", records=RECORDS):
        (file := tmp_path / "f.csv").write_text(as_csv(records[:count]))
        common = "--store", run.store, "--publish", ANY_PORT, "--reconfigure", *BASE.split()
        result = streamcov("run", file, *common, *flags.split())
        assert result.returncode == 0, result.stderr
        run.log, new = result.stderr, stored(run.store, "verdict/")[len(seen) :]
        seen.extend(new)
        return new

    run.store = tmp_path / "s.db"
    return run


def column(verdicts, name):
    return [np.inf if verdict[name] is None else verdict[name] for verdict in verdicts]


@pytest.mark.parametrize(
    ("flags", "settings"),
    [
        ("--alpha 0.01 --levels 0.3,0.7", {"alpha": 0.01}),
        ("--rule qtilde --open-after 3/5 --close-after 2", {"rule": "qtilde"}),
        ("--rule joint", {"rule": "joint"}),
        ("--ridge 0.1", {"ridge": 0.1}),
        ("--window 49", {"window": 49}),
        ("--window 199", {"window": 199, "min_window": 99}),
        ("--checks cost,stuck,missing --targets a,b", {}),
    ],
)
def test_the_new_settings_judge_the_very_next_row(run, flags, settings):
    run(297)  # when the rows in hand are just one window
    verdicts = run(500, flags) + run(700, flags)
    monitor = Monitor(**{"window": 99, "alpha": 0.05} | settings)
    expected = monitor.update_many(X[198:700, None], Y[198:700])
    assert_allclose(column(verdicts, "threshold"), expected.threshold[99:], rtol=1e-9)
    assert column(verdicts, "seq") == [*range(298, 701)]
    (told,) = (event for event in stored(run.store, "status/") if event["state"] == "reconfigured")
    assert flags.split()[0][2:] + " was" in told["reason"]
    assert stored(run.store, "frequency/")[-1]["judged"] == 601
    back = run(900, "--targets a,b")
    expected = Monitor(99, 0.05).update_many(X[601:, None], Y[601:]).threshold
    assert_allclose(column(back, "threshold")[99:], expected[198:], rtol=1e-9)
    assert "warmup" not in column(back, "status")


@pytest.mark.parametrize(
    "flags",
    [
        "--margin 0.3 --direction up --min-change 1",
        "--window 299 --delay 3",
        "--window 49 --frozen",
        "--checks value,level",
        "--members 2 --alpha 0.2",
    ],
)
def test_bands_and_scales_go_on_with_no_warm_up(run, flags):
    before = "--scale auto --lags 1 --checks value,spike --delay 9 --margin 0.2"
    records = [record | {"a": record["a"] + 40 * (record["t"] == 402)} for record in RECORDS]
    run(400, before, records)
    verdicts = run(420, f"{before} {flags}", records)
    assert column(verdicts, "status")[:3] == ["ok", "ok", "alert"]
    assert 0 < verdicts[0]["cost"] < 10


@pytest.mark.parametrize(
    "flags", ["--lags 1", "--targets a", "--exclude b", "--features b", "--separately"]
)
def test_a_new_model_warms_up_again_and_closes_what_was_open(run, flags):
    records = [record | {"a": 99.5} if record["t"] == 299 else record for record in RECORDS]
    run(300, records=records)
    verdicts = run(350, flags, records)
    assert "every stream warms up again" in run.log.partition("publishing on")[0]
    assert set(column(verdicts, "status")) == {"warmup"}
    assert column(run(450, flags, records), "status")[-1] in ("ok", "alert")
    last = [e for e in stored(run.store, "incident/") if e["row"] == 299][-1]
    assert (last["state"], last["reason"]) == ("closed", "operator")


def test_without_it_the_refusal_names_it_and_a_failed_start_changes_nothing(run, tmp_path):
    run(200)
    before = stored(run.store)
    command = [
        "run",
        tmp_path / "f.csv",
        "--store",
        run.store,
        *BASE.split(),
        "--publish",
        ANY_PORT,
    ]
    assert "set reconfigure" in streamcov(*command, "--alpha", 0.1).stderr
    assert streamcov(*command, "--lags", 1, "--reconfigure", "--metrics", "x").returncode == 2
    assert stored(run.store) == before and "warmup" not in column(run(210), "status")
