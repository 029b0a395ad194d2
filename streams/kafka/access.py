"""What it takes to get in to the broker, and why it did not work."""

import asyncio
import logging
import os
import ssl
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from aiokafka import errors
from aiokafka.conn import create_conn

from streams.config.kafka import KafkaSettings
from streams.errors import UserError
from streams.kafka.errors import Unreachable
from streams.kafka.mends import hear_token_refusals
from streams.kafka.oauth import AiokafkaTokens, FileTokens, KafkaPythonTokens, Tokens, granted_tokens

USERNAME_VARIABLE = "TOMOSTREAM_KAFKA_USERNAME"
PASSWORD_VARIABLE = "TOMOSTREAM_KAFKA_PASSWORD"
KEY_PASSWORD_VARIABLE = "TOMOSTREAM_KAFKA_KEY_PASSWORD"
_PROBE_SECONDS = 5.0
_FORBIDDEN = {"TopicAuthorizationFailedError": "topic", "GroupAuthorizationFailedError": "group"}

# The libraries log every retry as an error. Whatever matters reaches us as an exception, and is said once.
for _library in ("kafka", "aiokafka"):
    logging.getLogger(_library).setLevel(logging.CRITICAL + 1)
hear_token_refusals()


def options(settings: KafkaSettings, blocking: bool = False) -> dict[str, Any]:
    """The connection's keywords for aiokafka, or if `blocking` for kafka-python. They hold the password."""
    return {"bootstrap_servers": settings.addresses, **_security(settings, blocking)}


def explain(error: BaseException) -> str:
    """An error of either client library, in words for the user."""
    if not (resource := _FORBIDDEN.get(type(error).__name__)):
        return str(error)
    names = [name for given in error.args for name in ([given] if isinstance(given, str) else sorted(given))]
    return f"this user lacks an ACL for the {resource} {', '.join(names)}".rstrip()


def is_transient(error: errors.KafkaError) -> bool:
    """Whether an error of aiokafka is of a kind that a broker's restart brings."""
    return bool(error.retriable) or isinstance(error, errors.KafkaTimeoutError)


def probe(settings: KafkaSettings) -> None:
    """Connect and log in once, because the clients only ever time out. Raises Unreachable or another UserError."""
    if settings.sasl == "OAUTHBEARER":
        _security(settings)
        _tokens(settings).get()
    with ThreadPoolExecutor(1) as thread:  # the caller's own thread may have an event loop
        thread.submit(lambda: asyncio.run(_probe(settings))).result()


async def _probe(settings: KafkaSettings) -> None:
    causes = []
    for address in settings.addresses:
        host, _, port = address.rpartition(":")
        try:
            async with asyncio.timeout(_PROBE_SECONDS):
                connection = await create_conn(host.strip("[]"), int(port), **_security(settings))
            connection.close()
            return
        except ssl.SSLCertVerificationError as error:
            cause = str(error.verify_message).rstrip(".")
            raise UserError(f"Kafka at {address} is not trusted ({cause}); check kafka.ca_file") from None
        except (errors.SaslAuthenticationFailed, errors.AuthenticationFailedError):
            what = f"{USERNAME_VARIABLE} and {PASSWORD_VARIABLE}"
            if settings.sasl == "OAUTHBEARER":
                what = "the OAuth token; check its expiry, audience and scope, and kafka.oauth_extensions"
            raise UserError(f"Kafka at {address} refused {what}") from None
        except (errors.UnsupportedSaslMechanismError, errors.IllegalSaslStateError):
            raise UserError(f"Kafka at {address} does not offer {settings.sasl}; check kafka.sasl") from None
        except TimeoutError:
            causes.append(f"{address} (no answer)")
        except (errors.KafkaError, ssl.SSLError, ConnectionResetError):
            causes.append(f"{address} (it hung up; check kafka.tls, kafka.cert_file and kafka.sasl)")
        except OSError as error:
            causes.append(f"{address} ({os.strerror(error.errno) if error.errno and error.errno > 0 else error})")
    raise Unreachable(f"cannot reach Kafka at {', '.join(causes)}")


def _security(settings: KafkaSettings, blocking: bool = False) -> dict[str, Any]:
    keywords: dict[str, Any] = {"security_protocol": "SASL_" * bool(settings.sasl)}
    keywords["security_protocol"] += "SSL" if settings.tls else "PLAINTEXT"
    if settings.tls:
        keywords["ssl_context"] = _context(settings)
    if settings.sasl:
        keywords["sasl_mechanism"] = settings.sasl
    if settings.sasl == "OAUTHBEARER":
        provider = KafkaPythonTokens if blocking else AiokafkaTokens
        keywords["sasl_oauth_token_provider"] = provider(_tokens(settings), settings.extensions)
    elif settings.sasl:
        keywords["sasl_plain_username"], keywords["sasl_plain_password"] = _credentials()
    return keywords


def _credentials() -> tuple[str, str]:
    if unset := [name for name in (USERNAME_VARIABLE, PASSWORD_VARIABLE) if not os.environ.get(name)]:
        raise UserError(f"kafka.sasl is set, so the environment needs {' and '.join(unset)}")
    return os.environ[USERNAME_VARIABLE], os.environ[PASSWORD_VARIABLE]


def _tokens(settings: KafkaSettings) -> Tokens:
    if settings.oauth_token_file:
        return FileTokens(settings.oauth_token_file)
    return granted_tokens(settings.oauth_url, settings.oauth_scope, *_credentials(), settings.ca_file)


def _context(settings: KafkaSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        cause = "it holds no PEM certificate" if isinstance(error, ssl.SSLError) else error.strerror
        raise UserError(f"kafka.ca_file: {settings.ca_file}: {cause}") from None
    if settings.cert_file:
        try:
            context.load_cert_chain(settings.cert_file, settings.key_file, os.environ.get(KEY_PASSWORD_VARIABLE, ""))
        except OSError as error:
            unfit = f"not a PEM certificate and its key, or the key needs {KEY_PASSWORD_VARIABLE}"
            cause = unfit if isinstance(error, ssl.SSLError) else error.strerror
            raise UserError(f"kafka.cert_file and key_file: {cause}") from None
    return context
