"""Copies and digests of a user's objects."""

import abc
import dataclasses
import enum
import functools
import sys
import threading
import types
from typing import NamedTuple

import numpy as np
import pytest

from vgne_bench import SFBF, Method
from vgne_bench.base.copies import Frozen, private_copy
from vgne_bench.base.fingerprint import fingerprint, reachable
from vgne_bench.base.libraries import source_digest

CALLS = []


def counted():
    CALLS.append(1)
    return len(CALLS)


class Colour(enum.Enum):
    RED = 1


class Pair(NamedTuple):
    left: int
    right: int = 2


class Base(abc.ABC):
    @abc.abstractmethod
    def size(self): ...


@functools.cache
def factorial(n):
    return n * factorial(n - 1) if n else 1


@dataclasses.dataclass(frozen=True, slots=True)
class Settings:
    gain: float = 2.0
    colour: Colour = Colour.RED


class Everything(Base, SFBF):
    settings = Settings()
    limit = SFBF.limit

    def size(self):
        return super().reported_parameters(), self.kept, self.made().right, factorial(4), self.quiet()

    @functools.cached_property
    def kept(self):
        return dataclasses.replace(self.settings, gain=3).gain, self.settings.colour is Colour.RED

    @classmethod
    def made(cls):
        return Pair(1)

    @staticmethod
    @np.errstate(all="ignore")
    def quiet():
        return globals()["counted"].__name__


def test_a_copy_behaves_alike_whatever_python_it_is_written_in():
    frozen = Frozen(Everything())
    copy = frozen.thaw()
    assert frozen.problem is None
    assert "limit" in vars(type(copy))
    assert (type(copy) is Everything, isinstance(copy, SFBF)) == (False, True)
    assert copy.size() == private_copy(copy).size() == ({}, (3, True), 2, 24, "counted")


def test_a_copy_shares_no_state_and_leaves_the_original_alone():
    class Mine(Method):
        total = 0

        def step(self):
            type(self).total += 1
            return counted(), Mine.total

    original = vars(Mine)["step"]
    frozen = Frozen(Mine())
    assert [frozen.thaw().step(), frozen.thaw().step()] == [(1, 1), (1, 1)]
    assert (CALLS, Mine.total, vars(Mine)["step"]) == ([], 0, original)


def test_what_the_original_shares_its_copy_shares():
    helpers = types.ModuleType("helpers")
    helpers.itself = helpers
    exec("GAIN = 1\ndef gain(): return GAIN", vars(helpers))
    count = 0

    def change():
        nonlocal count
        count += 1
        helpers.GAIN = 5

    own_change, own_read = private_copy((change, lambda: (count, helpers.gain())))
    own_change()
    assert (own_read(), count, helpers.GAIN) == ((1, 5), 0, 1)


def test_only_the_part_that_cannot_be_copied_is_shared():
    original = {"lock": threading.Lock(), "log": []}
    frozen = Frozen(original)
    copy = frozen.thaw()
    assert (copy["lock"] is original["lock"], copy["log"] is original["log"]) == (True, False)
    assert "lock" in frozen.problem
    assert fingerprint(original) != fingerprint(original)


def test_a_class_that_cannot_be_made_again_is_shared_with_a_warning():
    class Registered:
        def __init_subclass__(cls, label): ...

    class Mine(Registered, label="mine"): ...

    with pytest.warns(UserWarning, match="cannot be copied.*label"):
        assert private_copy(Mine) is Mine


def test_the_digest_follows_globals_and_the_settings_of_built_in_methods(monkeypatch):
    before = [fingerprint(counted), fingerprint(SFBF())]
    assert [fingerprint(private_copy(counted)), fingerprint(SFBF())] == before
    assert any(item is CALLS for item in reachable(counted))
    monkeypatch.setitem(globals(), "CALLS", [1])
    monkeypatch.setattr(SFBF, "limit", 0.1)
    assert not {fingerprint(counted), fingerprint(SFBF())} & set(before)


def test_the_source_digest_covers_every_folder_and_its_name(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "some_package", types.SimpleNamespace(__path__=[str(tmp_path)]))
    (tmp_path / "old").mkdir()
    (tmp_path / "old/file.py").write_text("a = 1")
    digests = [source_digest("some_package")]
    (tmp_path / "old").rename(tmp_path / "new")
    digests.append(source_digest("some_package"))
    (tmp_path / "new/file.py").write_text("a = 12")
    digests.append(source_digest("some_package"))
    assert len(set(digests)) == 3


def test_a_view_in_a_copy_still_writes_through():
    data = np.zeros(4)
    whole, part = private_copy((data, data[1:3]))
    part += 1
    assert (whole.tolist(), data.tolist()) == ([0, 1, 1, 0], [0, 0, 0, 0])


def test_data_that_was_drawn_once_is_not_drawn_again():
    @functools.cache
    def data():
        return np.random.default_rng().random()

    drawn = data()
    assert private_copy(data)() == drawn


def test_an_object_that_forwards_its_attributes_is_copied():
    class Forwarding:
        def __init__(self):
            self.numbers = {"gain": 2}

        def __getattr__(self, name):
            try:
                return self.numbers[name]
            except KeyError:
                raise AttributeError(name) from None

    original = Forwarding()
    copy = private_copy(original)
    assert (copy.gain, copy.numbers is original.numbers) == (2, False)


def test_wrapped_functions_are_copied_with_the_numbers_that_they_read():
    gain = 2

    @functools.singledispatch
    def dispatched(x):
        return gain * x

    vectorised = np.vectorize(lambda x: gain * x, otypes=[float])
    assert (dispatched(1), vectorised(1)) == (2, 2)
    frozen = Frozen((dispatched, vectorised))
    gain = 3
    assert frozen.problem is None
    assert [function(1) for function in frozen.thaw()] == [2, 2]


def test_an_import_inside_a_function_gets_the_module_as_it_was(monkeypatch):
    helpers = types.ModuleType("late_helpers")
    helpers.GAIN = 1
    monkeypatch.setitem(sys.modules, "late_helpers", helpers)

    def gain():
        from late_helpers import GAIN

        return GAIN

    copy = private_copy(gain)
    helpers.GAIN = 5
    assert (copy(), gain()) == (1, 5)
