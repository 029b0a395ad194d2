"""Declared state is made, saved, loaded and carried over to new names."""

import doctest
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from operators import state
from operators.state import Declared, array, child, names, number, value
from streams.core.checkpoint.format import dumps, loads


@dataclass
class Visit:
    time: float


class Inner(Declared):
    rows = array(2, "series", fill=np.nan)


class Outer(Declared):
    pairs = array("links", "links", fill=-1)
    _age = number(0, key="place")
    _peak = number(0.0, key="place")
    visits = value(dict[str, Visit])
    inner: Inner = child(series="links")
    links = names("links", dropped="what was known of")

    def __init__(self, links):
        super().__init__(links=len(links))
        self.links, self.inner = links, Inner(series=len(links))

    @cached_property
    def total(self):
        return self.pairs.sum()


def filled(links):
    one, codes = Outer(links), np.array([ord(name) for name in links], int)
    one.pairs[:], one.inner.rows[:] = 1000 * codes[:, None] + codes, codes
    one._age, one._peak, one.visits = 3, 0.5, {"a": Visit(np.float64("inf"))}
    return one


def test_the_example_holds():
    assert doctest.testmod(state) == (0, 4)


@settings(derandomize=True, max_examples=50)
@given(*2 * [st.lists(st.sampled_from("abcdef"), unique=True)])
def test_each_value_stays_with_its_name(before, after):
    new, right = Outer(after), filled(after)
    dropped = new.load(loads(dumps(filled(before).save())))
    kept = np.isin(after, before)
    np.testing.assert_array_equal(new.pairs, np.where(np.outer(kept, kept), right.pairs, -1))
    np.testing.assert_array_equal(new.inner.rows, np.where(kept, right.inner.rows, np.nan))
    assert bool(dropped) == bool({*before} - {*after})


def test_stacked_numbers_and_plain_values_keep_their_types():
    saved, new = filled(["a"]).save(), Outer(["a"])
    assert list(saved) == ["pairs", "place", "visits", "inner/rows", "links"]
    assert new.total == -1
    new.load(saved)
    assert (repr(new._age), new._peak, new.visits, new.total) == ("3", 0.5, {"a": Visit(np.inf)}, 97_097)


def test_what_is_not_saved_or_no_longer_applies_keeps_its_first_value():
    new, inner = Outer(["a"]), Inner(series=1)
    new.load({"place": np.array([4, 0.0])})
    inner.load({"rows": np.ones((2, 1))}, {"series": None})
    assert (new._age, new.pairs.tolist(), new.visits) == (4, [[-1]], {})
    assert np.isnan(inner.rows).all()
