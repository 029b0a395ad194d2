import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.extra.numpy import array_shapes, arrays
from hypothesis.strategies import floats, just

from streams.errors import UserError
from streams.runtimes.agent.matrices import Matrix, read_matrix, write_matrix


@settings(derandomize=True, max_examples=40, deadline=None, database=None)
@given(arrays(float, array_shapes(min_dims=2, max_dims=2), elements=floats(-1e30, 1e30) | just(np.nan)))
def test_what_is_written_is_read_back(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "matrix.csv"
    rows, columns = [f"=row, {i}" for i in range(len(values))], [f"@t{j}" for j in range(len(values.T))]
    write_matrix(path, Matrix(rows, columns, values))
    assert "'=row" in path.read_text()
    found = read_matrix(path)
    assert (found.rows, found.columns) == (rows, columns)
    np.testing.assert_array_equal(found.values, values)


def test_reads_what_a_spreadsheet_saved(tmp_path):
    (tmp_path / "m.csv").write_text("Loads\r\nName;09:00;09:05;\r\n\r\nA>B; 1,5 ;;\r\nB>A;NA;2;\r\n", encoding="utf-16")
    found = read_matrix(tmp_path / "m.csv")
    assert (found.rows, found.columns) == (["A>B", "B>A"], ["09:00", "09:05"])
    np.testing.assert_array_equal(found.values, [[1.5, np.nan], [np.nan, 2]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2\n3,4\n", "no header line has the columns name"),
        ("a,name\n", "name must be the first column"),
        ("name,a\nx,1\nx,2\n", "line 3: a second row is named 'x'"),
        ("name,a\nx,inf\n", "line 2: 'inf' is not a number"),
        ("name,a\nx,1e999\n", "line 2: 1e999 is too large"),
    ],
)
def test_faults_are_placed(tmp_path, text, message):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(UserError, match=message):
        read_matrix(tmp_path / "m.csv")
