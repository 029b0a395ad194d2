"""The compiled loops that fill a `FieldTable` from JSON lines or from protobuf messages.

They read memory by address and check no bounds. `at` is always such an address. Each JSON line must end with a
newline, which stops every loop, and eight more bytes must be readable after the last. A function that gives the address
after what it has read gives 0 for anything else, and the line is then left to the reference decoder. So the JSON loop
may refuse what is valid, but must never accept what that decoder would refuse or read differently.

Only `operators.compiled` imports them, when it has no object code. A table's cell is at `column * rows + row`.
"""

from streams.inputs.collectors.flows.kernels.json_lines import scan_json
from streams.inputs.collectors.flows.kernels.protobuf import scan_protobuf

__all__ = ["scan_json", "scan_protobuf"]
