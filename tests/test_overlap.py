import threading

import pytest

from streamcov.overlap import overlapped


def test_results_keep_their_order_and_only_small_items_stay_on_this_thread():
    def work(item):
        return item, threading.current_thread() is threading.main_thread()

    found = [*overlapped(work, [9, 8, 1, 2, 7], is_small=lambda item: item < 5)]
    assert found == [(9, False), (8, False), (1, True), (2, True), (7, False)]


@pytest.mark.parametrize("leaves_early", [False, True])
def test_no_work_follows_a_failure_and_the_caller_hears_of_it(leaves_early):
    begun = []

    def work(item):
        begun.append(item)
        return 1 / item

    results = overlapped(work, [1, 0, 2])
    assert next(results) == 1
    with pytest.raises(ZeroDivisionError):
        results.close() if leaves_early else next(results)
    assert begun == [1, 0]
