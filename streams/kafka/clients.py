"""Blocking kafka-python clients. Each raises `Unreachable` without a broker, and UserError if it is turned away.

Keywords go to kafka-python. The caller closes the client.
"""

from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer
from kafka.errors import KafkaConnectionError, KafkaTimeoutError

from streams.config.kafka import KafkaSettings
from streams.kafka.access import options, probe
from streams.kafka.errors import Unreachable
from streams.kafka.mends import allow_threads

__all__ = ["Unreachable", "admin", "consumer", "producer"]

_COMMON = {"client_id": "tomostream", "bootstrap_timeout_ms": 10_000, "reconnect_backoff_max_ms": 2000}

allow_threads()


def producer(settings: KafkaSettings, **keywords: Any) -> Any:
    """An idempotent producer that waits for every replica."""
    return _connect(KafkaProducer, settings, {"allow_auto_create_topics": False, **keywords})


def consumer(settings: KafkaSettings, **keywords: Any) -> Any:
    """A consumer with no subscription yet. It starts from the earliest offset, and commits only when told to."""
    defaults = {"auto_offset_reset": "earliest", "enable_auto_commit": False, "allow_auto_create_topics": False}
    return _connect(KafkaConsumer, settings, defaults | keywords)


def admin(settings: KafkaSettings) -> Any:
    return _connect(KafkaAdminClient, settings, {})


def _connect(client: Any, settings: KafkaSettings, keywords: dict[str, Any]) -> Any:
    probe(settings)
    try:
        return client(**options(settings, blocking=True) | _COMMON | keywords)
    except (KafkaConnectionError, KafkaTimeoutError):
        where = ", ".join(settings.addresses)
        raise Unreachable(f"Kafka at {where} answers, but serves nothing; does it need kafka.sasl?") from None
