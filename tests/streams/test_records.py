import json

import numpy as np

from operators.base import Table
from streams.records import map_records


def test_a_map_is_a_labelled_table_with_null_for_unknown():
    [record] = map_records("core", "m", 60, True, Table(["a", "b"], [0.5], np.array([[np.nan], [0.1]])))
    assert json.loads(record.data) == {
        "id": "core/m/60/0",
        "site": "core",
        "map": "m",
        "time": 60,
        "ready": True,
        "part": 0,
        "parts": 1,
        "rows": ["a", "b"],
        "columns": [0.5],
        "values": [[None], [0.1]],
    }


def test_a_large_map_is_split_by_rows_into_records_that_kafka_takes():
    rng = np.random.default_rng(0)
    values = (-rng.random((700, 700)) * 10.0 ** rng.integers(-30, 30, (700, 1))).astype(np.float32)
    names = [f"{'é' * 190}{number}" for number in range(700)]
    records = list(map_records("mesh", "latency", 0, True, Table(names, names, values.T.T)))
    parts = [json.loads(record.data) for record in records]
    assert max(len(record.data) for record in records) < 1_000_000
    assert [(part["part"], part["parts"]) for part in parts] == [(number, len(parts)) for number in range(len(parts))]
    assert [row for part in parts for row in part["rows"]] == names
    assert (np.array([row for part in parts for row in part["values"]], np.float32) == values).all()
