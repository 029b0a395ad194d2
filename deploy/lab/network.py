"""Builds the routers, their hosts and the wires between them, and damages the wires."""

from deploy.lab import topology as net
from deploy.lab.machine import RUN, Machine, config

WIRES = "wires"
"""The namespace in which a bridge stands for each cable, so that packets can be lost after they were counted."""
FRR = "/usr/lib/frr"


def host(router: str) -> str:
    """The namespace of the host behind a router."""
    return f"host-{router}"


def build(machine: Machine) -> None:
    """Make the namespaces and links, and start OSPF. Raises LabError."""
    spaces = [WIRES, *net.ROUTERS, *map(host, net.ROUTERS)]
    own = ["link set lo up", "link add oob up type bridge", f"addr add {net.STATION}/24 dev oob"]
    own += [f"netns add {name}" for name in spaces]
    inside: dict[str, list[str]] = {name: ["link set lo up"] for name in spaces}
    for router in net.ROUTERS:
        own += [
            f"link add {router} type veth peer name mgmt0 netns {router}",
            f"link set {router} master oob up",
            f"link add eth0 netns {router} type veth peer name eth0 netns {host(router)}",
        ]
        inside[router] += [
            f"addr add {net.loopback(router)}/32 dev lo",
            *_up("mgmt0", f"{net.management(router)}/24"),
            *_up("eth0", f"{net.customer(router, 1)}/24"),
        ]
        inside[host(router)] += _up("eth0", *(f"{net.customer(router, last)}/24" for last in net.CUSTOMERS))
        inside[host(router)] += [f"route add default via {net.customer(router, 1)}"]
    for number, (a, b) in enumerate(net.CIRCUITS):
        # The mask lets LLDP through.
        inside[WIRES] += [f"link add wire{number} up type bridge group_fwd_mask 0x4000 mcast_snooping 0"]
        for last, (near, far) in enumerate(((a, b), (b, a)), 1):
            own += [f"link add {net.port(near, far)} netns {near} type veth peer name {near}-{far} netns {WIRES}"]
            inside[WIRES] += [f"link set {near}-{far} master wire{number} up"]
            inside[near] += _up(net.port(near, far), f"198.19.{number}.{last}/30")
    machine.call("ip -batch -", stdin="\n".join(own))
    for name, commands in inside.items():
        forwards = int(name in net.ROUTERS)
        machine.call(f"sysctl -qew net.ipv6.conf.all.disable_ipv6=1 net.ipv4.ip_forward={forwards}", name)
        machine.call("ip -batch -", name, "\n".join(commands))
    for router in net.ROUTERS:
        ports = [net.port(router, other) for other in net.neighbours(router)]
        shapers = [f"qdisc add dev {port} root tbf rate {net.LINK_BPS}bit burst 64k latency 100ms" for port in ports]
        machine.call("tc -batch -", router, "\n".join(shapers))
        _start_frr(machine, router, "zebra", _zebra(router))
    for router in net.ROUTERS:
        machine.wait_for(f"zebra on {router}", (RUN / router / "zserv").exists)
        _start_frr(machine, router, "ospfd", _ospfd(router))


def converged(machine: Machine) -> bool:
    """Whether every router has a route to every other's host."""
    tables = (machine.call(f"ip -n {router} route") for router in net.ROUTERS)
    return all(all(net.customer(other, 0) in table for other in net.ROUTERS) for table in tables)


def ospf_database(machine: Machine) -> str | None:
    """As FRR prints it, once it holds every adjacency."""
    text = machine.call(f"vtysh --vty_socket {RUN / net.ROUTERS[0]} -c 'show ip ospf database router json'")
    return text if text.count("neighborRouterId") == 2 * len(net.CIRCUITS) else None


def set_cut(machine: Machine, a: str, b: str, cut: bool) -> None:
    """Pull a cable, so that both ends lose their carrier, or put it back."""
    state = "down" if cut else "up"
    machine.call("ip -batch -", WIRES, f"link set {a}-{b} {state}\nlink set {b}-{a} {state}")


def set_loss(machine: Machine, source: str, target: str, percent: int) -> None:
    """Lose a share of the packets from `source` to `target`, in place of any loss so far."""
    hook = f'type filter hook ingress device "{source}-{target}" priority 0'
    rules = f"table netdev loss {{ chain loss {{ {hook}; numgen random mod 100 < {percent} drop; }}; }}"
    machine.call("nft -f -", WIRES, "flush ruleset\n" + rules * bool(percent))


def _up(interface: str, *addresses: str) -> list[str]:
    return [*(f"addr add {address} dev {interface}" for address in addresses), f"link set {interface} up"]


def _start_frr(machine: Machine, router: str, daemon: str, text: str) -> None:
    home, path = RUN / router, config(f"{router}/{daemon}.conf", text)
    options = f"-f {path} -i {home}/{daemon}.pid -z {home}/zserv --vty_socket {home} -P 0 --log stdout"
    machine.start(f"{router}-{daemon}", f"{FRR}/{daemon} {options}", router)


def _zebra(router: str) -> str:
    """A router's own pings come from its loopback, as is usual."""
    return f"route-map own permit 1\n set src {net.loopback(router)}\nip protocol ospf route-map own\n"


def _ospfd(router: str) -> str:
    text = "interface lo\n ip ospf area 0\ninterface eth0\n ip ospf area 0\n ip ospf passive\n"
    for other in net.neighbours(router):
        text += f"""interface {net.port(router, other)}
 ip ospf area 0
 ip ospf network point-to-point
 ip ospf cost {net.cost(router, other)}
 ip ospf hello-interval 1
 ip ospf dead-interval 20
"""
    timers = " timers throttle lsa all 200\n timers lsa min-arrival 100\n"
    return f"{text}router ospf\n ospf router-id {net.loopback(router)}\n{timers}"
