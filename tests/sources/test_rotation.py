"""Which files a tail takes for its own, and in what order."""

import gzip
import itertools

import pytest

from streamcov.sources.files import rotation
from streamcov.sources.files.rotation import Tail


@pytest.fixture
def tail(tmp_path, monkeypatch):
    monkeypatch.setattr(rotation, "STRAGGLERS", 0)
    (tmp_path / "log.csv").write_text("t,v\n")
    tail = Tail(tmp_path / "log.csv")
    tail.read = itertools.chain.from_iterable(iter(tail.blocks, None))
    assert rest_of(tail) == b"t,v\n"
    yield tail
    tail.close()


def rest_of(tail):
    return b"".join(itertools.takewhile(bool, tail.read))


def test_rotated_files_follow_by_number_though_an_older_was_written_last(tail, tmp_path):
    (tmp_path / "log.csv").rename(oldest := tmp_path / "log.csv.3")
    (tmp_path / "log.csv.2.gz").write_bytes(gzip.compress(b"2\n" * 1_000_000))
    (tmp_path / "log.csv.1").write_text("1\n")
    (tmp_path / "log.csv.1.gz").write_bytes(gzip.compress(b"1\n")[:-9])  # still being made
    (tmp_path / "log.csv").write_text("0\n")
    with oldest.open("a") as file:
        file.write("late\n")
    assert rest_of(tail) == b"late\n" + b"2\n" * 1_000_000 + b"1\n0\n"


def test_a_line_that_reaches_the_old_file_just_after_its_renaming_is_read(
    tail, tmp_path, monkeypatch
):
    monkeypatch.setattr(rotation, "STRAGGLERS", 60)
    (tmp_path / "log.csv").rename(old := tmp_path / "log.csv.1")
    (tmp_path / "log.csv").write_text("new\n")
    assert rest_of(tail) == b""
    with old.open("a") as file:
        file.write("late\n")
    monkeypatch.setattr(rotation, "STRAGGLERS", 0)
    assert rest_of(tail) == b"late\nnew\n"


def test_another_file_with_the_same_header_is_not_taken_for_a_copy(tail, tmp_path):
    (tmp_path / "log_other.csv").write_text("t,v\n1,666\n")
    (tmp_path / "log.csv").write_text("1\n")
    assert rest_of(tail) == b"1\n"
