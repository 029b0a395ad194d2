"""The words for doubts, which ask the user to check something, and for notes, which count what was repaired."""

from operators.schema import Doubt

DOUBTS = {
    # The tables
    "similar_names": (
        "{names} count as different nodes",
        "If they are one, spell it the same way in every table",
    ),
    "one_direction": (
        "Some circuits are listed in one direction only, so no traffic is routed over {links}",
        "Give each circuit two rows in links, one for each direction",
    ),
    "crossed_interfaces": (
        "{subject} leaves {node} by {own}, but the link back arrives at {back}",
        "Check source_interface and target_interface in both rows",
    ),
    "no_weights": (
        "The links have no weights, and there are several paths of fewest hops from {source} to {target}",
        "Add the column weight with the IGP's costs; write 1 if traffic is split evenly over such paths",
    ),
    "ignored_column": (
        "The column {column} of {table} is ignored",
        "Only {known} are read; else end its name with _note",
    ),
    "ignored_column/misnamed": (
        "The column {column} of {table} is ignored",
        "If it holds the {meant}, call it that; else end its name with _note",
    ),
    "not_in_tables": (
        "The tables have no place for {records}",
        "Add what the rejects name, or keep it out of the input",
    ),
    # Counters
    "ends_disagree": (
        "The two ends of {subject} do not count the same traffic",
        "Check its source_interface and target_interface, and that they name all members of a bundle",
    ),
    "nothing_arrives": (
        "The far end of {subject} counts nothing while the near end sends",
        "If the link works, that counter is stuck or target_interface names the wrong interface",
    ),
    "over_capacity": (
        "{subject} carries more than its capacity_bps",
        "Correct capacity_bps, which is in bit/s and, for a bundle, the sum of its members'",
    ),
    "narrow_counter": (
        "The 32-bit counter of {subject} can wrap more than once between polls, so its rate may be too low",
        "Poll ifHCInOctets and ifHCOutOctets, or poll more often",
    ),
    "same_name": (
        "Several interfaces have the name that {subject} is given{which}",
        "Poll ifIndex too, and add the right one to the table, as in xe-0/0/1|517",
    ),
    "member_missing": (
        "Some of the interfaces of {subject} are not polled{which}",
        "Poll them, or take them out of the table",
    ),
    "not_polled": (
        "{subject} is polled, but not the interfaces of some of its links{which}",
        "Poll them, or correct their names and ifIndex values in the table",
    ),
    "erratic_counter": (
        "The counter of {subject} keeps falling or jumping",
        "Check that only one interface and one device have its name and address",
    ),
    # Flow records
    "unknown_next_hop": (
        "{subject} sends traffic to the BGP next hop {hops}, which devices lacks, so it counts as leaving where the "
        "default prefix does",
        "Add each next hop to devices, under the router at which its traffic leaves the network",
    ),
    "no_bytes": (
        "Every flow record of {subject} has 0 bytes, so its flows are unknown",
        "Have it export byte counts; a firewall's event records keep them in other fields, which the collector must "
        "map",
    ),
    "no_input_interface": (
        "Every sFlow sample of {subject} names the device itself as its input, so its flows are unknown",
        "Have it sample in the ingress direction",
    ),
    "records_twice": (
        "The flow records of {subject} come in identical pairs, so its flows count twice",
        "Export in the ingress direction only, or have the collector write the direction; and feed each record to one"
        " collector",
    ),
    "sampling_rate": (
        "The flow records of {subject} claim a sampling rate of {reported}, but devices says {listed}; the records' "
        "rate is used",
        "If the records are wrong, put the true rate in the sampling_override column of devices{pmacct}; if they are "
        "right, correct or empty its sampling",
    ),
    "sampling_rate/swapped": (
        "The flow records of {subject} claim a sampling rate of {reported}, which looks byte-swapped; the records' "
        "rate is used",
        "If the records are wrong, put the true rate in the sampling_override column of devices{pmacct}",
    ),
    "long_bins": (
        "pmacct's sums cover {seconds:g} s each, so one slot in {slots} reads {slots} times too much and the others "
        "nothing",
        'Set slot = "{seconds:g}s", or shorten pmacct\'s kafka_history to the slot',
    ),
    "flows_against_counters": (
        "The flow records of {routers} add up to {times} what the counters show",
        "Check {whose} sampling rate, that every edge interface exports, in one direction, and the ifIndex values in "
        "links",
    ),
    "flows_against_counters/link": (
        "The flow records put far {more} on {subject} than its counters show",
        "Check the weights in links, the exits in prefixes, and that every edge interface exports",
    ),
    "unlisted_interface": (
        "What enters {node} on ifIndex {index} is the traffic that passes through from {subject}, so it counts twice",
        "Add {index} to the target_interface of {subject} in links: it is a logical unit, or the ifIndex changed",
    ),
}
"""The problem and the remedy, by code. Where a code has a second wording, its key is `code/case`."""

NOTES = {
    "transit": "came in over the backbone, and so counts at another router",
    "dropped": "the router discarded the packets",
    "not_routed": "multicast, broadcast or link-local",
    "entry_assumed": "counted as entering, with no interface to show it",
    "default_sampling": "no rate in the record, so the one in devices was used",
    "already_scaled": "pmacct reports a rate of 1, so sampling_override was not applied",
    "clock_off": "the exporter's clock is wrong, so the time of receipt was used",
    "bad_duration": "ends before it starts or lasts days, so counted at one instant",
    "no_bytes": "has 0 bytes, as a record of an event does",
    "internal": "names the device itself as its input interface",
    "swapped_sampling": "the bytes of its sampling rate were swapped, and were put back",
    "both_directions": "flows were observed on the way in and on the way out, and count once",
    "marker": "pmacct's mark at the start or end of a burst or a log",
    "other_interface": "not the end of a link",
    "other_metric": "not an interface's octets or status, an uptime or a ping",
    "near_miss": "looks like an interface's counter; to read it, set this under [names] in the config",
    "no_replies": "smokeping_prober's count of requests came without smokeping_response_duration_seconds",
    "other_series": "Prometheus's series of a device that the site does not know",
    "other_site": "for another site, or for a kind of site that this input does not feed",
    "not_sent": "the sender could not ping",
    "self_probe": "a node pinged itself",
    "not_heard": "a marker such as 100, 127 or -200, and no strength",
    "other_column": "not named after a radio in nodes",
    "other_radio": "a reading of a radio that is not in nodes",
    "other_event": "not an uplink that gateways heard",
    "no_position": "no position in the uplink, in nodes or in a track",
    "outside_area": "the device is far outside the site's area",
    "commentary": "ping's and fping's totals and remarks",
    "counter_wrap": "a 32-bit counter passed its limit",
    "counter_reset": "a restart, so the interval is missing",
    "counter_jump": "far beyond the link's capacity for one interval, which is missing",
    "counter_stuck": "it stood still while its 32-bit twin or the link's far end counted, so that one was used",
    "stale_poll": "a dip and its catch-up, so the rate is an average across both",
    "bad_poll": "one poll read 0 or was out of line with its neighbours, and was left out",
    "cached_poll": "the agent refreshes its counters on a timer, which was allowed for",
    "over_capacity": "a full link read a little above its capacity, and was taken as full",
    "ends_differ": "only the near end of the link left the usual rate, so the far end was used",
    "namesake": "several interfaces have one name, and one of them was chosen",
    "counter_ambiguous": "a 32-bit counter could have wrapped twice; poll the 64-bit one, or more often",
    "poll_lost": "the rate is an average across the gap",
    "partial_slot": "an exporter's records cover only part of a slot, so its flows are not judged there",
    "far_end_used": "the near end of the link was silent, or had lost a poll",
}
"""What each note means, by code."""


def doubt(key: str, subject: str, **values: object) -> Doubt:
    """The doubt with this key in `DOUBTS`, about a link, a router or a table. `values` fill in its wording."""
    problem, remedy = (text.format(subject=subject, **values) for text in DOUBTS[key])
    return Doubt(key.partition("/")[0], subject, problem, remedy)
