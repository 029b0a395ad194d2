"""Longest-prefix match, against a search through every prefix."""

import ipaddress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from operators.addresses import address_column, address_text
from streams.inputs.collectors.tables.prefixes import NO_MATCH, Prefixes, Repeated

seeded = settings(derandomize=True, deadline=None, max_examples=100, database=None)
EDGES = [ipaddress.ip_address(one) for one in ("0.0.0.0", "255.255.255.255", "::1", "ffff:" * 7 + "ffff")]
addresses = st.sampled_from(EDGES) | st.ip_addresses().filter(
    lambda one: int(one) and not getattr(one, "ipv4_mapped", 0)
)


def longest(networks, address):
    holding = [(one.prefixlen, place) for place, one in enumerate(networks) if address in one]
    return max(holding, default=(0, NO_MATCH))[1]


@seeded
@given(st.lists(addresses, min_size=1, max_size=3), st.lists(st.tuples(st.integers(0, 127), st.integers(0, 128))))
def test_nested_prefixes_of_both_families(seeds, changes):
    near = [type(one)(int(one) ^ 1 << flip % one.max_prefixlen) for one in seeds for flip, _ in changes]
    lengths = [length % (one.max_prefixlen + 1) for one in seeds for _, length in changes]
    networks = list(dict.fromkeys(ipaddress.ip_network(pair, strict=False) for pair in zip(near, lengths, strict=True)))
    asked = [*seeds, *near, *(one.broadcast_address for one in networks)]
    asked = [one for one in asked if not getattr(one, "ipv4_mapped", None)]
    found = Prefixes([*map(str, networks)], np.arange(len(networks))).match(address_column([*map(str, asked)]))
    assert found.tolist() == [longest(networks, one) for one in asked]


@pytest.mark.parametrize("direct_from", [0, 10**6])
def test_a_table_of_many_prefixes(monkeypatch, direct_from):
    monkeypatch.setattr("streams.inputs.collectors.tables.prefixes.DIRECT_FROM_RANGES", direct_from)
    rng = np.random.default_rng(0)
    pairs = zip(rng.integers(2**24, size=600).tolist(), rng.integers(10, 33, 600).tolist(), strict=True)
    networks = list(dict.fromkeys(ipaddress.IPv4Network(pair, strict=False) for pair in pairs))
    asked = [one[int(rng.integers(one.num_addresses))] for one in networks[:200]]
    found = Prefixes([*map(str, networks)], np.arange(len(networks))).match(address_column([*map(str, asked)]))
    assert found.tolist() == [longest(networks, one) for one in asked]


def test_odd_spellings_and_repeats_that_agree():
    prefixes = Prefixes(["10.0.0.0/255.0.0.0", "10.1.0.0 / 16", "10.1.0.0/16", "10.1.1.1"], np.array([0, 1, 1, 2]))
    assert prefixes.match(address_column(["10.9.9.9", "10.1.1.0", "10.1.1.1", "::1"])).tolist() == [0, 1, 2, NO_MATCH]


def test_a_repeat_that_disagrees_names_both_places():
    with pytest.raises(Repeated) as raised:
        Prefixes(["10.0.0.0/8", "2001:db8::/32", "11.0.0.0/8", "2001:DB8:0::/32"], np.arange(4))
    assert raised.value.args == (1, 3)


@pytest.mark.parametrize("text", ["10.0.0.1/8", "10.0.0.0/33", "10.0.0.0/8/8", "10.0.0/8", "::/-1", "x", "10.0.0.0/"])
def test_what_is_no_prefix_is_named(text):
    with pytest.raises(ValueError, match=text):
        Prefixes(["192.0.2.0/24", text], np.arange(2))


@seeded
@given(addresses)
def test_an_address_survives_its_column(address):
    assert ipaddress.ip_address(address_text(address_column([address.exploded])[0])) == address
