"""TLS and SASL, on a broker that demands them."""

import subprocess
import time
from contextlib import closing
from types import SimpleNamespace

import pytest
from kafka import KafkaAdminClient
from kafka.admin import ScramMechanism, UserScramCredentialUpsertion

from deploy.kafka.broker import free_port
from streams.config.kafka import BOOTSTRAP_VARIABLE
from streams.errors import UserError
from streams.kafka import topics
from streams.kafka.access import KEY_PASSWORD_VARIABLE, PASSWORD_VARIABLE, USERNAME_VARIABLE
from streams.runtimes.worker.state import site_state
from tests.support.broker import own_broker
from tests.support.command import tomostream
from tests.support.needs import program
from tests.support.oauth import SCOPE, TokenServer, token
from tests.support.pipeline import Pipeline, recording

PASSWORD = "correct-horse-7731"
LOGIN = "org.apache.kafka.common.security.{} required{};"


@pytest.fixture(scope="module")
def secure(tmp_path_factory):
    """A broker with a port for each protocol. One self-signed certificate serves it and its clients."""
    folder = tmp_path_factory.mktemp("secure")
    for line in [
        "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -days 2 -subj /CN=test"
        " -addext subjectAltName=IP:127.0.0.1",
        f"pkey -in key.pem -aes256 -passout pass:{PASSWORD} -out locked.pem",
    ]:
        subprocess.run([program("openssl"), *line.split()], cwd=folder, check=True, capture_output=True)
    (folder / "both.pem").write_text((folder / "key.pem").read_text() + (folder / "cert.pem").read_text())
    ports = {protocol: free_port() for protocol in ("SSL", "SASL_SSL", "SASL_PLAINTEXT")}
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "both.pem",
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": folder / "cert.pem",
        "listener.name.ssl.ssl.client.auth": "required",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
        # The broker cuts off a connection whose token has expired.
        "listener.name.sasl_ssl.oauthbearer.connections.max.reauth.ms": 3_600_000,
        "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": LOGIN.format(
            "oauthbearer.OAuthBearerLoginModule",
            f' unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="{SCOPE}"',
        ),
        "listener.name.sasl_plaintext.sasl.enabled.mechanisms": "SCRAM-SHA-256",
    }
    for listener in ("listener.name.sasl_ssl", "listener.name.sasl_plaintext"):
        properties[f"{listener}.plain.sasl.jaas.config"] = LOGIN.format(
            "plain.PlainLoginModule", f' user_tomo="{PASSWORD}"'
        )
        for bits in (256, 512):
            properties[f"{listener}.scram-sha-{bits}.sasl.jaas.config"] = LOGIN.format("scram.ScramLoginModule", "")
    with own_broker(folder, listeners=ports, properties=properties) as broker:
        with closing(KafkaAdminClient(bootstrap_servers=broker.address)) as admin:
            for mechanism in (ScramMechanism.SCRAM_SHA_256, ScramMechanism.SCRAM_SHA_512):
                admin.alter_user_scram_credentials([UserScramCredentialUpsertion("tomo", mechanism, PASSWORD)])
        yield SimpleNamespace(address=broker.address, ports=ports, folder=folder)


@pytest.fixture
def connect(secure, tmp_path, prefix, monkeypatch):
    """A pipeline that the environment points at a secured port. The test's own client uses the plain one."""
    monkeypatch.setenv(USERNAME_VARIABLE, "tomo")
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    monkeypatch.setenv(KEY_PASSWORD_VARIABLE, PASSWORD)

    def connect(protocol, kafka):
        monkeypatch.setenv(BOOTSTRAP_VARIABLE, f"127.0.0.1:{secure.ports[protocol]}")
        return Pipeline(tmp_path, secure.address, prefix, "partitions = 1\n" + kafka.replace("@", str(secure.folder)))

    return connect


TLS = 'tls = true\nca_file = "@/cert.pem"\n'


@pytest.mark.parametrize(
    ("protocol", "kafka"),
    [
        ("SSL", TLS + 'cert_file = "@/cert.pem"\nkey_file = "@/locked.pem"'),
        ("SASL_SSL", TLS + 'sasl = "PLAIN"'),
        ("SASL_SSL", TLS + 'sasl = "SCRAM-SHA-512"'),
        ("SASL_PLAINTEXT", 'sasl = "scram-sha-256"'),
    ],
    ids=["client certificate", "PLAIN", "SCRAM-SHA-512", "SCRAM-SHA-256 without TLS"],
)
def test_every_client_gets_in_and_no_secret_is_printed(connect, protocol, kafka):
    with connect(protocol, kafka) as pipeline:
        done = pipeline.send(recording(8))
        worker = pipeline.start()
        pipeline.check()
        pages = worker.get("/metrics")[1] + worker.get("/api/v1/sites")[1]
        assert worker.stop() == 0
        assert site_state(pipeline.config, "fit")
        assert PASSWORD not in done.stdout + done.stderr + worker.log + pages + repr(pipeline.config)


@pytest.mark.parametrize(
    ("protocol", "kafka", "message"),
    [
        ("SSL", "tls = true", "is not trusted .*self.signed.*; check kafka.ca_file"),
        ("SSL", TLS, "hung up; check kafka.tls, kafka.cert_file"),
        ("SSL", "", "check kafka.tls"),
        ("SSL", 'tls = true\nca_file = "none.pem"', "kafka.ca_file: .*none.pem: No such file"),
        ("SSL", TLS + 'cert_file = "@/cert.pem"', "not a PEM certificate and its key"),
        ("SASL_PLAINTEXT", 'sasl = "PLAIN"', "does not offer PLAIN"),
        ("SASL_PLAINTEXT", "", "kafka.sasl"),
    ],
)
def test_a_wrong_setting_is_named(connect, protocol, kafka, message):
    with pytest.raises(UserError, match=message):
        topics.ensure(connect(protocol, kafka).config)


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-512"])
def test_a_wrong_password_ends_a_worker_and_is_not_repeated(connect, monkeypatch, mechanism):
    monkeypatch.setenv(PASSWORD_VARIABLE, "wrong-pony-1289")
    done = tomostream("run", connect("SASL_SSL", TLS + f'sasl = "{mechanism}"').config.path, "--listen", ":0", status=1)
    assert f"refused {USERNAME_VARIABLE} and {PASSWORD_VARIABLE}" in done.stderr
    assert "pony" not in done.stderr


def test_work_goes_on_as_oauth_tokens_expire(connect):
    slots = recording(16)
    with TokenServer(PASSWORD, lifetime=12) as server:
        oauth = f'sasl = "OAUTHBEARER"\noauth_url = "{server.url}"\noauth_scope = "{SCOPE}"\n'
        with connect("SASL_SSL", TLS + oauth + 'oauth_extensions = "logicalCluster=a, identityPoolId=b"') as pipeline:
            pipeline.send(slots[:8])
            worker = pipeline.start()
            pipeline.check()
            time.sleep(server.lifetime)
            pipeline.feed(slots[8:], partitions=[0])
            pipeline.check()
            assert worker.stop() == 0
            assert not any(secret in worker.log for secret in [PASSWORD, *server.issued])


def test_a_token_from_a_file_gets_in_and_one_that_is_refused_is_named(connect, tmp_path):
    config = connect("SASL_SSL", TLS + 'sasl = "OAUTHBEARER"\noauth_token_file = "token"').config
    (tmp_path / "token").write_text(token(600))
    assert topics.ensure(config)[1]
    for wrong in (token(-60), token(600, scope="mail")):
        (tmp_path / "token").write_text(wrong)
        with pytest.raises(UserError, match="refused the OAuth token"):
            topics.ensure(config)


def test_a_missing_password_is_named(connect, monkeypatch):
    monkeypatch.delenv(PASSWORD_VARIABLE)
    with pytest.raises(UserError, match=f"the environment needs {PASSWORD_VARIABLE}$"):
        topics.ensure(connect("SASL_SSL", TLS + 'sasl = "PLAIN"').config)
