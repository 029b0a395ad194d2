"""Formats that are recognised but not read, each with what mends it."""

import re

_BINARY = {
    rb"Obj\x01": 'Avro; in pmacct set print_output or kafka_output to json, in Telegraf data_format = "json"',
    rb"PAR1": "Parquet; export it as CSV",
    rb"BZh[1-9]1AY&SY": "compressed with bzip2; unpack it, or use gzip",
    rb"\x04\x22\x4d\x18": "compressed with lz4; unpack it, or use gzip",
    rb"(?s:.{257})ustar": "a tar archive; unpack it",
    rb"SQLite format 3\0": "an SQLite database; export it with sqlite3 -header -csv",
    rb"RRD\0": "an RRD file; write what rrdtool fetch prints as a CSV of time,link,bps",
    rb"\x0c\xa5[\x01\x02]\0": "an nfdump file; send it to goflow2 with nfreplay, and give what goflow2 writes",
    rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\x4d\x3c\xb2\xa1|\n\r\r\n": (
        "a packet capture; have nfacctd or sfacctd read it, with pcap_savefile and print_output: json"
    ),
    rb"\0[\x05\x09\x0a](?s:..)[^\0]": "raw NetFlow or IPFIX; send it to goflow2 or nfacctd, and give what that writes",
    rb"\x84\xa4name": 'Telegraf\'s MessagePack; set data_format = "json"',
    rb"\x85\xbd\x40\xdd|\xba\xaa\xd7\0": "a file of Prometheus's database; give the URL of the server",
}
_TEXT = {
    rb'\{"status": ?"success", ?"data"': "a reply of Prometheus's API; give the URL of the server instead",
    rb"(?:[A-Z_0-9]+[, ]+)*(?:SRC|DST|PEER_SRC)_(?:IP|HOST)[, ]+(?:[A-Z_0-9]+[, ]+)*BYTES\s": (
        "pmacct's table; set print_output: json"
    ),
    rb"type=(?:NETFLOW_V\d|IPFIX|SFLOW_5) time_received": "goflow2's text; run it with -format json",
    rb'\{[^\n]*"TimeReceived"[^\n]*"SamplerAddress"': "the JSON of goflow or goflow2 1.x; use goflow2 2.x",
    rb"(?:ts,te,td,sa,da|firstSeen,duration,proto|Date first seen )": (
        "nfdump's listing; send its files to goflow2 with nfreplay, and give what goflow2 writes"
    ),
    rb"(?:IF-MIB::|SNMPv2-MIB::|iso\.3\.6\.1|\.1\.3\.6\.1)\S* = ": (
        "the output of snmpwalk, which has no times; poll with Telegraf or snmp_exporter"
    ),
    rb"[\w-]+(?:\.[\w-]+)+(?:;\S+)? -?[\d.e+]+ \d{10}(?:\s|$)": (
        'Graphite\'s plain text; in Telegraf set data_format = "json"'
    ),
    rb"(?i:<\?xml|<!doctype html|<html)": "XML or a web page; export the samples as CSV",
}
_NOT_TEXT = re.compile(rb"[\0-\x08\x0e-\x19\x1c-\x1f]")
_SOME_BINARY = (
    "binary, perhaps Avro or protobuf; have the collector write JSON (pmacct: print_output or kafka_output: json;"
    ' goflow2: -format json; Telegraf: data_format = "json")'
)


def known_but_unread(head: bytes) -> str | None:
    """For a file that begins so, what it is and what to do: the end of a sentence that begins "this is"."""
    head = head[:4096]
    found = [what for pattern, what in _BINARY.items() if re.match(pattern, head)]
    return next(iter(found + [what for pattern, what in _TEXT.items() if re.match(pattern, head.lstrip())]), None)


def binary(head: bytes) -> str | None:
    """The same for a file that no format has claimed, if it is not text."""
    return _SOME_BINARY if len(_NOT_TEXT.findall(head[:4096])) > len(head[:4096]) / 50 else None
