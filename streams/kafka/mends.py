"""Mends for faults of kafka-python 3.0 and aiokafka 0.14 that leave a client silent for good."""

import threading
from collections.abc import Callable, Iterable
from functools import reduce, wraps
from typing import Any

from aiokafka.conn import OAuthAuthenticator
from kafka.protocol.api_message import VersionSubscriptable
from kafka.protocol.schemas import StructField

from streams.errors import UserError

_building = threading.RLock()


def set_private(owner: object, path: str, value: object) -> None:
    """Set a private attribute of a library's object, such as `_fetcher._records`. Raises UserError if it is gone.

    A plain assignment would succeed, and the library would go on without what depends on it.
    """
    *way, name = path.split(".")
    try:
        getattr(holder := reduce(getattr, way, owner), name)
    except AttributeError:
        kind = owner if isinstance(owner, type) else type(owner)
        library = kind.__module__.partition(".")[0]
        raise UserError(
            f"this release of {library} has no {kind.__name__}.{path}, which tomostream sets; install the versions"
            " that tomostream asks for, which `pip check` names"
        ) from None
    setattr(holder, name, value)


def allow_threads() -> None:
    """Let clients in several threads start at the same moment.

    The library builds a class and a decoder for each kind of response when it first meets one, and keeps them for the
    whole process. If two threads do so at once, what is kept can be broken, and no client reads that response again.
    """
    for owner, name in ((VersionSubscriptable, "__getitem__"), (StructField, "compiled_decode_from")):
        set_private(owner, name, _one_at_a_time(getattr(owner, name, None)))


def see_join_through(consumer: Any) -> None:
    """Call it when partitions are revoked.

    If new metadata caused the join and a poll times out in the middle of it, the library forgets to finish, and the
    consumer never has partitions again. A join that was requested is not forgotten.
    """
    consumer._coordinator.request_rejoin()


def hear_token_refusals() -> None:
    """Make aiokafka raise when the broker refuses an OAuth token.

    The broker refuses with a challenge, which RFC 7628 has the client answer with one byte before it is given the
    error. aiokafka takes the challenge for success, and then loses the connection at its first request.
    """
    step: Any = getattr(OAuthAuthenticator, "step", None)

    async def answer_challenge(authenticator: Any, challenge: bytes | None) -> Any:
        return (b"\x01", True) if challenge else await step(authenticator, challenge)

    set_private(OAuthAuthenticator, "step", answer_challenge)


def leaderless(consumer: Any, partitions: Iterable[Any]) -> set[Any]:
    """Those partitions that an aiokafka consumer knows to have no leader. If there are any, it asks the cluster again.

    A question about offsets that includes one of them gets no answer for any partition.
    """
    if found := {tp for tp in partitions if consumer._client.cluster.leader_for_partition(tp) == -1}:
        consumer._client.force_metadata_update()
    return found


def _one_at_a_time(build: Any) -> Callable[..., Any]:
    @wraps(build)
    def locked(*arguments: Any, **keywords: Any) -> Any:
        with _building:
            return build(*arguments, **keywords)

    return locked
