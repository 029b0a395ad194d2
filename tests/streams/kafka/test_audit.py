"""Topics that someone else created."""

import re

import pytest
from kafka.admin import ConfigResource, ConfigResourceType

from streams.errors import UserError
from streams.kafka import topics
from streams.kafka.audit import audit
from tests.support.command import tomostream
from tests.support.pipeline import Pipeline


def test_each_harmful_setting_is_named_and_the_command_that_is_given_mends_it(tmp_path, broker, prefix):
    given = {
        "checkpoints": {},  # as a broker creates it on demand
        "log": {"retention.ms": "3600000"},
        "maps": {"cleanup.policy": "compact", "max.message.bytes": "1000"},
        "alerts": {"retention.ms": "3600000"},
    }
    with Pipeline(tmp_path, broker, prefix, "partitions = 1\n") as pipeline, pipeline.admin() as admin:
        admin.create_topics({pipeline.topic(n): {"configs": own} for n, own in given.items()}, wait_for_metadata=True)
        said = tomostream("topics", pipeline.config.path).stderr
        assert f"{prefix}.checkpoints has retention.ms=604800000, so every model is lost once the workers" in said
        mends = dict(re.findall(r"--entity-name (\S+) --add-config (\S+)", said))
        assert mends == {
            pipeline.topic("checkpoints"): "retention.ms=-1",
            pipeline.topic("log"): "retention.ms=604800000,message.timestamp.type=LogAppendTime",
            pipeline.topic("maps"): "cleanup.policy=delete,max.message.bytes=1048588",
        }
        worker = pipeline.start()
        worker.wait_log(rf"WARNING {prefix}.checkpoints has retention.ms")

        for name, mend in mends.items():
            configs = dict(pair.split("=") for pair in mend.split(","))
            admin.alter_configs([ConfigResource(ConfigResourceType.TOPIC, name, configs)])
        worker.wait(lambda: audit(pipeline.config) == ([], []), "the settings to be right")


def test_too_few_partitions_for_checkpoints_are_refused_with_the_command_that_adds_them(tmp_path, broker, prefix):
    with Pipeline(tmp_path, broker, prefix) as pipeline, pipeline.admin() as admin:
        admin.create_topics({pipeline.topic("checkpoints"): {"num_partitions": 1}}, wait_for_metadata=True)
        with pytest.raises(UserError, match=f"--alter --topic {prefix}.checkpoints --partitions 4$"):
            topics.ensure(pipeline.config)
