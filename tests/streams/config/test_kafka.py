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
