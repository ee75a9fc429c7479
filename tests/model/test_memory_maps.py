"""Compiled code is freed when the process is short of memory maps, and only then."""

import math

import jax
import pytest

from jaxpi import ForestRegressor
from jaxpi.runtime import engine, memory_maps
from jaxpi.runtime.memory_maps import MemoryMaps
from tests.support import regression


class Process:
    """A mock of Linux's files, with a limit of 100 maps."""

    def __init__(self, proc):
        (proc / "sys/vm").mkdir(parents=True)
        (proc / "self").mkdir()
        (proc / "sys/vm/max_map_count").write_text("100\n")
        self.maps, self.others, self.clearings = MemoryMaps(proc), 0, 0

    def hold(self, code):
        (self.maps.proc / "self/maps").write_text("map\n" * (self.others + code))

    def clear(self):
        self.clearings += 1
        self.hold(0)

    def clearings_after_a_while(self, code):
        self.hold(code)
        self.maps.counted_at = -math.inf
        self.maps.make_room()
        return self.clearings


@pytest.fixture
def process(tmp_path, monkeypatch):
    process = Process(tmp_path)
    monkeypatch.setattr(jax, "clear_caches", process.clear)
    return process


def test_code_is_freed_only_near_the_limit(process):
    assert [process.clearings_after_a_while(code) for code in (10, 80, 81, 40)] == [0, 0, 1, 1]


def test_maps_that_are_not_code_do_not_cause_endless_compiling(process):
    process.others = 85
    assert [process.clearings_after_a_while(code) for code in (2, 2, 5, 13)] == [1, 1, 1, 2]


def test_a_fit_makes_room_but_the_next_call_does_not_count_again(process, monkeypatch):
    monkeypatch.setattr(engine, "MEMORY_MAPS", process.maps)
    monkeypatch.setattr(memory_maps, "_SECONDS_BETWEEN_COUNTS", math.inf)
    X, y = regression(40)
    process.hold(90)
    model = ForestRegressor(random_state=0).fit(X, y)
    process.hold(90)
    model.predict(X)
    assert process.clearings == 1


def test_a_system_without_the_files_is_left_alone(process, tmp_path):
    MemoryMaps(tmp_path / "elsewhere").make_room()
    assert process.clearings == 0
