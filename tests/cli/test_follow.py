"""A file that grows: half-written lines, rotation and kills."""

import gzip
import json
import shutil

import pytest

from tests.cli.feeds.runs import log_of
from tests.driver import events_in, of_state
from tests.processes import ANY_PORT, announced, eventually, streamcov

HEADER = "t,v\n"


def lines(start, stop, form="{0},{1}\n"):
    return "".join(form.format(t, 1000 + t) for t in range(start, stop))


class Log:
    """A file, and the runs that read it into one store."""

    def __init__(self, folder, start):
        self.path, self.store, self._start = folder / "data.csv", folder / "data.db", start
        self.flags = self.path, "--time", "t", "--targets", "v", "--verdicts"
        self.flags += "--store", self.store, "--publish", ANY_PORT

    def add(self, text):
        with self.path.open("a") as file:
            file.write(text)

    def follow(self):
        announced(run := self._start("run", *self.flags, "--follow"), "publishing on")
        return run

    def values(self):
        return [event["observed"]["v"] for event in events_in(self.store, "verdict/")]

    def reaches(self, count):
        eventually(lambda: len(self.values()) >= count)
        assert self.values() == [*range(1000, 1000 + count)]

    def rotate(self, how, number=1):
        old = self.path.with_name(f"data.csv.{number}")
        if how == "copy":  # the writer keeps its file open, and writes no new header
            shutil.copy(self.path, old)
            return self.path.write_text("")
        self.path.rename(old)
        if how == "compress":
            old.with_name(f"{old.name}.gz").write_bytes(gzip.compress(old.read_bytes()))
            old.unlink()
        self.add(HEADER)


@pytest.fixture
def log(tmp_path, start):
    return Log(tmp_path, start)


def kill(run):
    run.kill()
    run.wait()


def test_it_waits_for_the_file_and_for_the_end_of_a_line_also_across_a_kill(log):
    run = log.follow()
    log.add(HEADER + lines(0, 200) + "200,12")
    log.reaches(200)
    kill(run)
    run = log.follow()
    log.add("00\n" + lines(201, 210))
    log.reaches(210)
    assert "error" not in log_of(run)


@pytest.mark.parametrize("how", ["rename", "copy", "compress"])
def test_it_outlives_rotations_while_it_runs_and_while_it_is_down(log, how):
    log.add(HEADER + lines(0, 100))
    run = log.follow()
    log.reaches(100)
    log.add(lines(100, 110))
    log.rotate(how, 3)
    log.add(lines(110, 400))  # longer than the file was
    log.reaches(400)
    kill(run)
    for number, start in ((2, 400), (1, 420)):
        log.add(lines(start, start + 20))
        log.rotate(how, number)
    log.add(lines(440, 450))
    run = log.follow()
    log.reaches(450)
    log_of(run)
    assert of_state(events_in(log.store), "lost", "skipped") == []


def test_a_rotated_file_that_is_gone_is_told_as_a_loss(log):
    form = '{{"t": {0}, "v": {1}}}\n'
    log.add(lines(0, 50, form))
    run = log.follow()
    log.reaches(50)
    kill(run)
    log.path.write_text(lines(50, 120, form))
    run = log.follow()
    log.reaches(120)
    log_of(run)
    (lost,) = of_state(events_in(log.store), "lost")
    assert "data.csv is gone" in lost["reason"]


def test_a_store_goes_on_with_and_without_follow_and_refuses_another_file(log):
    log.add(HEADER + lines(0, 50))
    assert streamcov("run", *log.flags).returncode == 0
    log.add(lines(50, 60))
    run = log.follow()
    log.rotate("rename")
    log.add(lines(60, 70))
    log.reaches(70)
    log_of(run)
    log.add(lines(70, 80))
    assert streamcov("run", *log.flags).returncode == 0
    log.reaches(80)
    log.path.write_text(HEADER + lines(0, 5))
    assert "is not the file" in streamcov("run", *log.flags, "--follow").stderr


@pytest.mark.parametrize(
    ("line", "cut"),
    [("200,1200", 6), ("200,1200", 4), ("200,1200", 2), (json.dumps({"t": 200, "v": 1200}), 17)],
)
def test_without_follow_a_store_goes_on_once_a_half_written_line_is_finished(log, line, cut):
    form = line.replace("{", "{{").replace("}", "}}").replace("1200", "{1}").replace("200", "{0}")
    log.add(HEADER * (line[0] != "{") + lines(0, 200, form + "\n") + line[:cut])
    assert streamcov("run", *log.flags).returncode == 0
    log.add(line[cut:] + "\n" + lines(201, 210, form + "\n"))
    result = streamcov("run", *log.flags)
    assert result.returncode == 0 and "half written" in result.stderr
    assert log.values()[201:] == [*range(1201, 1210)]
    assert "half written" not in streamcov("run", *log.flags).stderr


def test_a_last_line_that_has_changed_in_another_way_is_still_refused(log):
    log.add(HEADER + lines(0, 200) + "200,99")
    assert streamcov("run", *log.flags).returncode == 0
    log.path.write_text(HEADER + lines(0, 210))
    assert "is not the file" in streamcov("run", *log.flags).stderr
