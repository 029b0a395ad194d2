"""The words for what counters show to be wrong and cannot settle."""

from operators.schema import Doubt

_WORDS = {
    "ends_disagree": (
        "The two ends of {link} do not count the same traffic",
        "Check its source_interface and target_interface, and that they name all members of a bundle",
    ),
    "nothing_arrives": (
        "The far end of {link} counts nothing while the near end sends",
        "If the link works, that counter is stuck or target_interface names the wrong interface",
    ),
    "over_capacity": (
        "{link} carries more than its capacity_bps",
        "Correct capacity_bps, which is in bit/s and, for a bundle, the sum of its members'",
    ),
    "narrow_counter": (
        "The 32-bit counter of {link} can wrap more than once between polls, so its rate may be too low",
        "Poll ifHCInOctets and ifHCOutOctets, or poll more often",
    ),
    "same_name": (
        "Several interfaces have the name that {link} is given{which}",
        "Poll ifIndex too, and add the right one to the table, as in xe-0/0/1|517",
    ),
    "member_missing": (
        "Some of the interfaces of {link} are not polled{which}",
        "Poll them, or take them out of the table",
    ),
    "not_polled": (
        "{link} is polled, but not the interfaces of some of its links{which}",
        "Poll them, or correct their names and ifIndex values in the table",
    ),
    "erratic_counter": (
        "The counter of {link} keeps falling or jumping",
        "Check that only one interface and one device have its name and address",
    ),
}


def counter_doubt(code: str, link: str, interfaces: str = "") -> Doubt:
    """The doubt with this code about a link, an edge or a router, and some of its interfaces."""
    problem, remedy = _WORDS[code]
    return Doubt(code, link, problem.format(link=link, which=f" ({interfaces[:200]})" * bool(interfaces)), remedy)
