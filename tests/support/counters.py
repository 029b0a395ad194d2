"""Polls of counters that carry given rates, and what a site makes of them."""

import numpy as np

from tests.support.traffic import gathered, site

BASE = 3 * 10**14


def wandering(slots=30, bps=4e8, seed=0):
    """A rate for each slot, about 2% off `bps`."""
    return bps * np.random.default_rng(seed).lognormal(0, 0.02, slots)


def counted(bps, slot=60, base=BASE, **fields):
    """One poll at each edge of the slots. Edit the `octets` of the result to spoil it."""
    octets = np.append(0, np.cumsum(bps) * slot / 8).astype(np.int64).tolist()
    modulus = 2 ** fields.get("bits", 64)
    usual = {"interface": "", "bits": np.nan}
    return [usual | fields | {"time": slot * at, "octets": (base + n) % modulus} for at, n in enumerate(octets)]


def far(bps, **fields):
    return counted(bps, base=BASE // 7, far_end=True, **fields)


def measure(*series, settings=None):
    return gathered("counter", *(row for rows in series for row in rows), settings=settings or site("AB"))


def rates(slots, link=0):
    return np.array([slot.link_bps[link] for slot in slots])


def losses(slots, link=0):
    return np.array([np.nan if slot.lost_bps is None else slot.lost_bps[link] for slot in slots])


def doubts(slots):
    return {(doubt.code, doubt.subject) for slot in slots for doubt in slot.doubts}
