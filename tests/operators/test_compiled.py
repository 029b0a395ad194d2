import os
import subprocess
import sys

import numpy as np
import pytest

from operators import compiled

SOURCE = """
def scale(numbers, count, factor):
    for k in range(count):
        numbers[k] *= factor
    return {}
"""
SCRIPT = """
import sys, numpy as np
from operators.compiled import kernel
numbers = np.ones(2)
print(kernel("loop", "scale", (np.float64, int, float))(numbers, 2, 1.5), numbers.sum(), "numba" in sys.modules)
"""


@pytest.mark.slow
def test_code_is_kept_in_the_first_place_that_can_be_written_until_its_source_changes(tmp_path):
    def run():
        path = os.pathsep.join([str(tmp_path), *sys.path])
        settings = os.environ | {"PYTHONPATH": path, "XDG_CACHE_HOME": str(tmp_path / "cache")}
        return subprocess.check_output([sys.executable, "-c", SCRIPT], env=settings, text=True).strip()

    (tmp_path / "__pycache__").touch()
    (tmp_path / "loop.py").write_text(SOURCE.format(1))
    assert [run(), run()] == ["1 3.0 True", "1 3.0 False"]
    (tmp_path / "loop.py").write_text(SOURCE.format(2))
    assert run() == "2 3.0 True"


def test_damaged_code_on_disk_is_not_loaded(tmp_path):
    path = tmp_path / "new" / "loop.o"
    assert compiled._write(path, b"code")
    assert compiled._read(path) == b"code"
    path.write_bytes(path.read_bytes()[:-1])
    assert (compiled._read(path), compiled._write(path / "under a file", b"code")) == (None, False)


@pytest.mark.parametrize("array", [np.ones(4, np.float32), np.ones(4)[::2]])
def test_an_array_that_a_kernel_would_misread_is_refused(array):
    with pytest.raises(TypeError, match="contiguous array of float64"):
        compiled._address(np.dtype(float), array)
