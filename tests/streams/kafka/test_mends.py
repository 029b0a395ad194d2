"""The mend of a stalled join is tested where it matters, with delivery."""

import subprocess
import sys
from types import SimpleNamespace

import pytest

from streams.errors import UserError
from streams.kafka.mends import set_private

RACE = """
import gc, sys, threading
from types import SimpleNamespace

import streams.kafka.clients
from kafka.protocol.api_header import ResponseClassRegistry as registry

kinds = [(key, version) for key in range(40) for version in range(4)]
kinds = [(key, version) for key, version in kinds if (known := registry._response_class_registry.get(key))
         and version <= known.max_version]

def read(key, version):
    response = registry.get_response_class(SimpleNamespace(request_api_key=key, request_api_version=version))
    return response.decode(bytes(256))

def meet_all():
    for kind in kinds:
        together.wait()
        try:
            read(*kind)
        except Exception:
            pass

sys.setswitchinterval(1e-6)
together = threading.Barrier(6)
threads = [threading.Thread(target=meet_all) for _ in range(together.parties)]
for thread in threads:
    thread.start()
for thread in threads:
    thread.join()
gc.collect()
print(len([read(*kind) for kind in kinds]))
"""


def test_responses_stay_readable_after_several_threads_have_first_met_them_at_once():
    race = subprocess.run([sys.executable, "-c", RACE], capture_output=True, text=True)
    assert race.returncode == 0, race.stderr
    assert int(race.stdout) > 100


def test_a_private_name_that_is_gone_is_a_clear_error():
    consumer = SimpleNamespace(_fetcher=SimpleNamespace(_records=1))
    set_private(consumer, "_fetcher._records", 2)
    assert consumer._fetcher._records == 2
    for path in "_fetcher._gone", "_gone._records":
        with pytest.raises(UserError, match=f"has no SimpleNamespace.{path}, which tomostream sets"):
            set_private(consumer, path, 3)
