"""Sweeps in threads and pools, and sweeps that lose a worker, a scheduler or their checkpoint."""

import multiprocessing
import os
import signal
import sqlite3
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cases
import psutil
import pytest
import xarray as xr

import mastereq
from mastereq import sweep
from mastereq.sweeping import workers

FORCE = cases.scenario("constant_force")
GRID = {"force": [7, 8, 9, 10, 11, 12]}


@pytest.fixture
def in_processes(monkeypatch):
    """Every point after the second goes to a worker."""
    monkeypatch.setattr(workers, "_WORTH_PROCESSES", 0)
    monkeypatch.setattr(workers, "_CHUNK_SECONDS", 1e-9)
    monkeypatch.setattr(workers.loky, "cpu_count", lambda: 2)


def test_a_threaded_sweep_reports_every_missed_tolerance_once_and_leaves_warnings_alone():
    coarse = FORCE.replace(cells=20, tolerance=1e-7, times=[5000])
    with ThreadPoolExecutor(4) as pool, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = sweep(coarse, GRID, task="solve", executor=pool)
        warnings.warn("a later warning", stacklevel=1)
    assert all("was not met" in reason for reason in result.reason.values)
    assert [str(one.message)[:13] for one in caught] == ["at 6 point(s)", "a later warni"]


def test_a_daemon_process_sweeps_by_itself(in_processes, monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    assert sweep(FORCE, GRID).mean_length[0] == pytest.approx(2.50393159)


def _fatal_law(marker, always):
    """A constant rate that kills the first worker to ask for it, or every one."""
    home = os.getpid()

    def law(speed):
        if os.getpid() != home and (always or not marker.exists()):
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return 0.1 + 0 * speed

    return FORCE.replace(catastrophe=law)


@pytest.mark.slow
def test_a_lost_worker_is_replaced_unless_the_work_kills_it(in_processes, tmp_path):
    result = sweep(_fatal_law(tmp_path / "died", always=False), GRID)
    assert (tmp_path / "died").exists()
    expected = sweep(FORCE.replace(catastrophe=0.1), GRID, executor=ThreadPoolExecutor(1))
    xr.testing.assert_allclose(result.mean_length, expected.mean_length)
    with pytest.raises(mastereq.LostWorkerError, match="run the sweep again"):
        sweep(_fatal_law(tmp_path / "died", always=True), GRID)


def test_a_broken_executor_is_one_line():
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(1, context, initializer=os._exit, initargs=(1,))
    with pool, pytest.raises(mastereq.LostWorkerError, match="repeat the sweep"):
        sweep(FORCE, GRID, executor=pool)


@pytest.mark.slow
def test_a_scheduler_without_workers_is_named_and_its_loss_ends_the_sweep(monkeypatch):
    from distributed import Client, LocalCluster

    monkeypatch.setattr(workers, "_PATIENCE", 0.2)
    cluster = LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None)
    with Client(cluster.scheduler_address, timeout=2) as client:
        threading.Timer(2, cluster.close).start()
        with pytest.warns(match="has no workers"), pytest.raises(mastereq.LostWorkerError):
            sweep(FORCE, GRID, executor=client)


@pytest.mark.slow
@pytest.mark.parametrize("blow", [signal.SIGKILL, signal.SIGINT])
def test_workers_end_with_the_sweep(blow):
    if workers.loky.cpu_count() == 1:
        pytest.skip("one core gets no workers")
    words = ["sweep", cases.FOLDER / "wall_10um.toml", "--vary", "on_rate=25:100:1000000"]
    with subprocess.Popen([sys.executable, "-m", "mastereq", *words]) as process:
        children = []
        while process.poll() is None and not any(c.cpu_times().user > 3 for c in children):
            time.sleep(0.2)
            children = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(blow)
    assert process.returncode == {signal.SIGKILL: -signal.SIGKILL, signal.SIGINT: 130}[blow]
    _, left = psutil.wait_procs(children, timeout=5)
    assert [child for child in left if child.status() != psutil.STATUS_ZOMBIE] == []


def test_damaged_points_of_a_checkpoint_are_computed_again(tmp_path):
    whole = sweep(FORCE, GRID, checkpoint=tmp_path / "points")
    with sqlite3.connect(tmp_path / "points") as database:
        database.execute("UPDATE finished SET row = zeroblob(length(row)) WHERE place = 1")
        database.execute("UPDATE finished SET row = x'00' WHERE place = 2")
        database.execute("UPDATE finished SET place = 99 WHERE place = 3")
    database.close()
    again = sweep(FORCE, GRID, checkpoint=tmp_path / "points")
    assert again.resumed_points == 3
    xr.testing.assert_equal(again, whole)


@pytest.mark.parametrize("keep", [10, 5000])
def test_a_checkpoint_that_is_cut_short_says_what_to_do_and_is_left_alone(tmp_path, keep):
    sweep(FORCE, GRID, checkpoint=(path := tmp_path / "points"))
    path.write_bytes(start := path.read_bytes()[:keep])
    with pytest.raises(mastereq.InputError, match="delete it or name another"):
        sweep(FORCE, GRID, checkpoint=path)
    assert path.read_bytes() == start
