"""The page's background work, and the command's errors, which need no browser."""

import queue
import threading
from importlib import util

import mastereq
from mastereq.explore.answers import Newest, Request

WALL = mastereq.Scenario(mastereq.Microtubule(on_rate=50, rescue_rate=0.05), mastereq.Wall(10))


def test_only_the_newest_request_is_answered():
    begun, go, delivered = threading.Event(), threading.Event(), queue.Queue()

    def held_up(speed):
        begun.set()
        go.wait()
        return 0.01

    go.set()
    slow = WALL.replace(catastrophe=held_up)
    go.clear(), begun.clear()
    newest = Newest(lambda request, answer: delivered.put(answer))
    newest.ask(Request(slow, 10))
    assert begun.wait(60)
    for time in (20, 30, 40):
        newest.ask(Request(WALL, time))
    go.set()
    assert delivered.get(timeout=300).result.time.item() == 40


def test_without_bokeh_the_command_names_the_extra(run, monkeypatch):
    monkeypatch.setattr(util, "find_spec", lambda name: None)
    done = run("explore")
    assert done.status == 2
    assert ".[explore]" in done.err
