import pytest

from streams.config.kafka import BOOTSTRAP_VARIABLE, KafkaSettings
from streams.errors import UserError
from tests.support.sites import config_in


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('bootstrap = "kafka://user:hunter2@host:9092"', "bootstrap must be HOST:PORT"),
        ('bootstrap = "host:99999"', "bootstrap must be HOST:PORT"),
        ('prefix = "my topics"', "prefix may hold only"),
        ('ca_file = "ca.pem"', "need tls = true"),
        ('sasl = "scram-sha-265"', "cannot be 'scram-sha-265'"),
        ('sasl = "oauthbearer"', "needs either oauth_url or oauth_token_file"),
        ('oauth_url = "https://login.example/token"', 'need sasl = "OAUTHBEARER"'),
        ('sasl = "oauthbearer"\noauth_url = "http://login.example/token"', "must be an https:// address"),
        ('sasl = "oauthbearer"\noauth_url = "https://me:hunter2@login.example/"', "with no password"),
        ('sasl = "oauthbearer"\noauth_token_file = "t"\noauth_extensions = "pool"', 'must be "name=value"'),
        ('[[input]]\ntopic = "t"\nformat = "fping"\nsite = "fit"\nstart = "soon"', "start: 'soon' is neither a time"),
        ('retention = "5s"', "retention must be at least"),
        ('password = "hunter2"', "unknown key 'password'"),
    ],
)
def test_a_wrong_setting_is_named_and_no_password_repeated(tmp_path, line, message):
    with pytest.raises(UserError, match=message) as caught:
        config_in(tmp_path, f'[kafka]\n{line}\n[regression.fit]\nslot = "1s"\nfeatures = 1\n')
    assert "hunter2" not in str(caught.value)


def test_the_environment_overrides_the_address(monkeypatch):
    settings = KafkaSettings(bootstrap="one, [::1]:9093")
    monkeypatch.delenv(BOOTSTRAP_VARIABLE, raising=False)
    assert settings.addresses == ["one:9092", "[::1]:9093"]
    monkeypatch.setenv(BOOTSTRAP_VARIABLE, "kafka:19092")
    assert settings.addresses == ["kafka:19092"]
