"""JSON messages as records: nested fields, numbers as text, and the limits."""

import json

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from streamcov.errors import UsageError
from tests.processes import parse


@pytest.mark.parametrize(
    ("fields", "message", "records"),
    [
        ({"k": "d.s", "v": "d.p"}, {"d": {"s": "A", "p": "1.5", "P": 9}}, [{"k": "A", "v": "1.5"}]),
        ({"v": "d.p"}, [{"d": {"p": 1}}, {"d": {"p": 2}}], [{"v": 1}, {"v": 2}]),
        ({"v": "bids.0.0", "w": "bids.-1.1"}, {"bids": [[1, 2], [3, 4]]}, [{"v": 1, "w": 4}]),
        ({"k": "0", "v": "1.2"}, [7, [0, 1, 2]], [{"k": 7, "v": 2}]),
        ({"v": "*.1"}, [[0, 1], [0, 2]], [{"v": 1}, {"v": 2}]),
        ({"v": r"a\.b.c"}, {"a.b": {"c": None}}, [{"v": None}]),
        (
            {"k": "e.*.s", "v": "e.*.t.*.p", "w": "n"},
            {"n": 0, "e": [{"s": "A", "t": [{"p": 1}, {"p": 2}]}, {"s": "B", "t": [{"p": 3}]}]},
            [{"k": k, "v": v, "w": 0} for k, v in [("A", 1), ("A", 2), ("B", 3)]],
        ),
        ({"k": "s", "v": "p"}, {"type": "heartbeat", "s": "A"}, []),
        ({"v": "d.*.p"}, {"d": "subscribed"}, []),
        ({"v": "d.p"}, "pong", []),
    ],
)
def test_fields_picks_records_out_of_nested_json(fields, message, records):
    batch = parse([json.dumps(message)], fields=fields, key="k")
    assert (batch.records, batch.unreadable) == (records, {})


def test_an_ignored_message_is_logged_once_and_without_its_values(caplog):
    caplog.set_level("INFO")
    parse([b'{"welcome": "hunter2"}'] * 5, fields={"v": "p"})
    assert caplog.text.count("'welcome'") == 1 and "hunter2" not in caplog.text


@pytest.mark.parametrize(
    ("fields", "message"),
    [({"v": "a..b"}, "not a path"), ({"k": "s"}, "nothing but"), ({"v": "a.*", "w": "b.*"}, "two")],
)
def test_wrong_fields_are_named(fields, message):
    with pytest.raises(UsageError, match=message):
        parse([], fields=fields, key="k")


@pytest.mark.parametrize("inner", ["[%s]", '{"a":%s}'])
@pytest.mark.parametrize(("depth", "is_read"), [(64, True), (65, False), (100_000, False)])
def test_nesting_is_limited(inner, depth, is_read):
    start, end = inner.split("%s")
    message = '{"v": 1, "x": ' + start * (depth - 1) + "1" + end * (depth - 1) + "}"
    expected = {} if is_read else {0: "it is nested more than 64 deep"}
    assert parse([message.encode()]).unreadable == expected


@pytest.mark.parametrize(
    "odd",
    [
        '{"v": 1.5, "k": "a", "t": null}',
        '{"k": 7, "t": true, "v": "2"}',
        '{"k": "a", "v": 1}',
        '{"k": "a", "t": 1, "v": 1, "V": 2}',
        '{"k": "a", "t": [1], "v": NaN}',
        '{"k": "a", "t": 1, "v": 1}{"k": "b", "t": 1, "v": 1}',
        '[{"k": "a", "t": 1, "v": 1}, 7]',
        '{"\\"": 1}',
        "{}",
        "",
    ],
)
@pytest.mark.parametrize("place", [0, 50])
def test_many_like_messages_are_read_as_each_would_be_alone(odd, place):
    messages = [json.dumps({"k": f"s{i % 3}", "t": i, "v": i / 4}) for i in range(99)]
    messages.insert(place, odd)
    batch, alone = parse(messages), [parse([message]) for message in messages]
    records = [record for its in alone for record in its.records]
    assert json.dumps(batch.records, sort_keys=True) == json.dumps(records, sort_keys=True)
    assert [*batch.unreadable.values()] == [why for its in alone for why in its.unreadable.values()]
    assert batch.part(49, 52).cells("k") == [record.get("k") for record in records[49:52]]
    assert_array_equal(batch.matrix(["v"]), np.vstack([its.matrix(["v"]) for its in alone]))


def test_a_long_flat_array_is_not_taken_for_a_deep_one():
    batch = parse([json.dumps([{"v": i, "note": "[[["} for i in range(500)]).encode()])
    assert (len(batch), batch.unreadable) == (500, {})


def test_a_message_over_the_limit_spoils_only_itself():
    large = json.dumps({"v": 2, "pad": "x" * 2000}).encode()
    batch = parse([b'{"v": 1}', large, b'{"v": 3}'], max_message_mb=0.001)
    assert batch.unreadable == {1: "it is too large: 0.00202 MB, and max_message_mb is 0.001"}


@pytest.mark.parametrize(
    ("decimal", "numbers"),
    [(None, [np.nan, 1234.5, 1e6]), (".", [21500, 1234.5, 1e6]), (",", [21.5, np.nan, np.nan])],
)
def test_a_feed_does_not_guess_what_a_lone_comma_means(decimal, numbers):
    messages = [json.dumps({"v": cell}) for cell in ("21,500", "$1,234.50", "1,000,000")]
    assert_array_equal(parse(messages, decimal=decimal).numbers("v"), numbers)


@pytest.mark.parametrize("decimal", [None, ".", ","])
@pytest.mark.parametrize(
    ("cell", "with_point", "with_comma"),
    [
        (1, 1, 1),
        (0.1, 0.1, 0.1),
        ("0.1", 0.1, np.nan),
        ("1e-3", 0.001, 0.001),
        ("-2", -2, -2),
        (" 3", 3, 3),
        ("1,5", np.nan, 1.5),
        ("1.500", 1.5, 1500),
        ("1_0", np.nan, np.nan),
        ("nan", np.nan, np.nan),
        (True, np.nan, np.nan),
        (None, np.nan, np.nan),
        (2**70, 2.0**70, 2.0**70),
        ("007", 7, 7),
    ],
)
def test_a_cell_is_read_alike_whatever_its_neighbours(cell, with_point, with_comma, decimal):
    def first_row(*others):
        messages = [json.dumps({"a": value, "b": 2}) for value in (cell, *others)]
        return parse(messages, decimal=decimal).matrix(["a", "b"])[0]

    expected = [with_comma if decimal == "," else with_point, 2]
    assert_array_equal(first_row(), expected)
    assert_array_equal(first_row("a word"), expected)
