"""Tasks give the same results on any number of threads, and their time is counted once."""

import io
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from consigne.runtime.allowance import OutOfTime
from consigne.runtime.tasks import cores, in_turn, machine_cores, slices, spread, start, threads
from consigne.runtime.timesheet import Timesheet, keeping, timed


@pytest.mark.skipif(sys.platform != "linux", reason="quotas are Linux's")
def test_cores_are_counted_by_a_containers_quota(monkeypatch):
    def opened(path, *others, real=open, **named):
        is_quota = path == "/sys/fs/cgroup/cpu.max"
        return io.StringIO("300000 100000\n") if is_quota else real(path, *others, **named)

    machine_cores()  # so that it imports nothing while files are mocked
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(32)))
    monkeypatch.setattr(os.path, "exists", lambda path: path == "/sys/fs/cgroup/cpu.max")
    monkeypatch.setattr("builtins.open", opened)
    assert machine_cores() == 3


def test_pieces_run_at_the_same_time_and_come_back_in_order():
    together = threading.Barrier(3, timeout=30)

    def square(piece):
        if piece < 3:
            together.wait()
        return piece**2

    with threads(3):
        assert spread(square, range(8), effort=1) == [k**2 for k in range(8)]


def test_works_in_turn_share_one_core_while_the_first_keeps_the_other():
    last_done = threading.Event()

    def first():
        assert last_done.wait(timeout=30)
        return threading.get_ident()

    with threads(2):
        own, *others, _ = in_turn(first, *[threading.get_ident] * 3, last_done.set)
    assert len({own, *others}) == 2
    assert own not in others


def test_work_too_small_to_hand_over_stays_on_its_thread():
    with threads(4):
        assert set(spread(lambda _: threading.get_ident(), range(9), 1e-4)) == {
            threading.get_ident()
        }


def test_tasks_within_tasks_do_not_wait_for_each_other():
    with threads(2):
        assert spread(lambda n: sum(spread(abs, range(n), 1)), [4] * 6, 1) == [6] * 6


def test_on_one_core_work_that_nobody_asks_for_is_never_done():
    done = []
    with threads(1):
        first, _ = start(lambda: done.append(1)), start(lambda: done.append(2))
        first()
    assert done == [1]


def test_work_ends_once_its_pool_is_closed():
    with threads(2) as pool:
        pool.close()
        with pytest.raises(OutOfTime):
            spread(abs, [1, 2], 1)


def test_work_keeps_to_the_threads_of_its_own_process(monkeypatch):
    handed, submit = [], ThreadPoolExecutor.submit
    monkeypatch.setattr(ThreadPoolExecutor, "submit", lambda *a: handed.append(a) or submit(*a))
    with threads(8, 3):
        assert (spread(abs, range(16), 1), cores()) == (list(range(16)), 8)
    assert len(handed) == 2


@pytest.mark.parametrize(("rows", "count"), [(0, 1), (31, 1), (32, 2), (100, 4), (10**6, 64)])
def test_slices_cover_a_batch_in_a_power_of_two(rows, count):
    cut = slices(rows, 16)
    assert len(cut) == count
    assert [each.start for each in cut] + [rows] == [0] + [each.stop for each in cut]


def test_a_stage_within_another_is_not_counted_twice(monkeypatch):
    clock = iter([0, 1, 4, 9])
    monkeypatch.setattr("time.thread_time", lambda: next(clock))
    with keeping(Timesheet("worker")) as sheet, timed("outer"), timed("inner"):
        pass
    assert {each.stage: each.seconds for each in sheet.entries} == pytest.approx(
        {"inner": 3, "outer": 6}
    )


def test_the_threads_that_share_an_actors_batch_are_counted_beside_it():
    together = threading.Barrier(2, timeout=30)
    with threads(2), keeping(Timesheet("search 1")) as sheet, timed():
        spread(lambda _: together.wait(), range(2), 1)
    assert {each.worker for each in sheet.entries} == {"search 1", "search 1, thread 0"}
