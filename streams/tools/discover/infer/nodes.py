"""Which node each address, host name and router ID belongs to."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from operators.addresses import packed
from operators.network import Device
from operators.schema import MAX_NAME_LENGTH
from streams.inputs.collectors.tables.addresses import canonical
from streams.inputs.collectors.tables.directory import is_address
from streams.tools.discover.report import Report, listed
from streams.tools.discover.survey import Survey


class Nodes:
    """A node is called as the user's own `devices` rows call it, else by its sysName, else as its collector does."""

    def __init__(self, survey: Survey, given: Sequence[Device], report: Report) -> None:
        self._node: dict[str, str] = {}
        """By canonical address or name."""
        self._given = {canonical(row.address): row for row in given}
        for row in given:
            self.add(row.node, row.node, row.address)
        claims = Counter(canonical(agent.sys_name) for agent in survey.agents.values() if agent.sys_name)
        shared = {name for name, count in claims.items() if count > 1}
        for address, agent in sorted(survey.agents.items()):
            own = agent.sys_name[:MAX_NAME_LENGTH] if canonical(agent.sys_name) not in shared else ""
            name = self._node.get(canonical(address)) or self._node.get(canonical(own)) or own or address
            self.add(name, *filter(None, (name, address, own)))
        if unnamed := [a for a, agent in survey.agents.items() if agent.sys_name and self.of(a) == a != agent.sys_name]:
            report.unsettled.append(
                f"Several agents have the sysName {listed(shared)}, so they go by their addresses: {listed(unnamed)}."
                " If they are one router, poll it once."
            )
        # An address that several routers have, such as 127.0.0.1 or an anycast one, tells nothing.
        owners: dict[str, set[str]] = defaultdict(set)
        for address, agent in survey.agents.items():
            for own in agent.addresses:
                owners[own].add(self.of(address))
        for own, nodes in sorted(owners.items()):
            if len(nodes) == 1 and not own.startswith(("127.", "169.254.", "fe80:")):
                self.add(nodes.pop(), own)

    def add(self, node: str, *addresses: str) -> None:
        """Give the node those of these addresses that have none yet."""
        for address in addresses:
            self._node.setdefault(canonical(address), node)

    def find(self, *addresses: str) -> str | None:
        """The node of the first address that is known. A host name may have or lack its domain, if that is clear."""
        spellings = [canonical(address) for address in addresses if address]
        for spelling in spellings:
            if spelling in self._node:
                return self._node[spelling]
        for spelling in (one for one in spellings if not packed(one)):
            near = {
                node
                for known, node in self._node.items()
                if (known.startswith(f"{spelling}.") or self._stands_for(known, spelling)) and not packed(known)
            }
            if len(near) == 1:
                return near.pop()
        return None

    def _stands_for(self, short: str, full: str) -> bool:
        """Whether a known name is this one without its domain. Once `r1` is `r1.ams`, it cannot be `r1.fra` too."""
        return full.startswith(f"{short}.") and not any(
            known.startswith(f"{short}.")
            and not f"{known}.".startswith(f"{full}.")
            and not full.startswith(f"{known}.")
            for known, node in self._node.items()
            if node == self._node[short]
        )

    def of(self, *addresses: str) -> str:
        """The node that has one of these addresses, or else a new one named after the first. It gets them all."""
        addresses = tuple(address.strip() or address for address in addresses)
        node = self.find(*addresses) or addresses[0][:MAX_NAME_LENGTH]
        self.add(node, *addresses)
        return node

    def has_sampling(self, node: str) -> bool:
        return any(row.node == node and (row.sampling or row.sampling_override) for row in self._given.values())

    def set_sampling(self, node: str, address: str, rate: float) -> None:
        self.add(node, address)
        self._given[canonical(address)] = Device(node=node, address=address, sampling=rate)

    def devices(self, nodes: Iterable[str]) -> list[Device]:
        """The rows of a `devices` table for some nodes. A node answers to its own name without one."""
        wanted = set(nodes)
        return [
            self._given.get(address, Device(node=node, address=address))
            for node, address in sorted((node, address) for address, node in self._node.items())
            if node in wanted and (address in self._given or (address != canonical(node) and is_address(address)))
        ]
