"""A user with the rights that docs/brokers.md lists, or with one of them denied."""

from contextlib import closing, contextmanager

import pytest
from kafka import KafkaAdminClient
from kafka.admin import ACL, ACLOperation, ACLPermissionType, ACLResourcePatternType, ResourcePattern, ResourceType

from deploy.kafka.broker import free_port
from streams.config.kafka import BOOTSTRAP_VARIABLE
from streams.kafka import topics
from streams.kafka.access import PASSWORD_VARIABLE, USERNAME_VARIABLE
from streams.runtimes.worker.state import site_state
from tests.support.broker import own_broker
from tests.support.pipeline import QUICK, Pipeline, recording

RIGHTS = ["topic read ", "topic write ", "topic create ", "topic delete .checkpoints", "group read "]
"""Each is a kind of resource, an operation, and what follows the prefix in the names that it covers."""


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    """The plain address, at which anything is allowed, and the one at which tomo logs in."""
    port = free_port()
    properties = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "sasl.enabled.mechanisms": "PLAIN",
        "listener.name.sasl_plaintext.plain.sasl.jaas.config": (
            'org.apache.kafka.common.security.plain.PlainLoginModule required user_tomo="word";'
        ),
    }
    with own_broker(tmp_path_factory.mktemp("acls"), listeners={"SASL_PLAINTEXT": port}, properties=properties) as one:
        yield one.address, f"127.0.0.1:{port}"


@pytest.fixture
def user(guarded, tmp_path, prefix, monkeypatch):
    def acl(right, permission):
        kind, operation, name = right.split(" ")
        pattern = ResourcePattern(ResourceType[kind.upper()], prefix + name, ACLResourcePatternType.PREFIXED)
        return ACL("User:tomo", "*", ACLOperation[operation.upper()], permission, pattern)

    @contextmanager
    def user(*denied):
        acls = [acl(one, ACLPermissionType.ALLOW) for one in RIGHTS] + [acl(x, ACLPermissionType.DENY) for x in denied]
        with closing(KafkaAdminClient(bootstrap_servers=guarded[0])) as admin:
            assert not admin.create_acls(acls)["failed"]
        with Pipeline(tmp_path, guarded[0], prefix, QUICK + 'partitions = 1\nsasl = "PLAIN"\n', notify=True) as made:
            yield made

    monkeypatch.setenv(USERNAME_VARIABLE, "tomo")
    monkeypatch.setenv(PASSWORD_VARIABLE, "word")
    monkeypatch.setenv(BOOTSTRAP_VARIABLE, guarded[1])
    return user


def work_through_three_checkpoints(pipeline, worker):
    """The third makes the first obsolete."""
    slots = recording(30)
    for start in (0, 10, 20):
        saved = worker.metric("checkpoints_total")
        pipeline.send(slots[start : start + 10])
        pipeline.check()
        worker.wait(lambda saved=saved: worker.metric("checkpoints_total") > saved, "a checkpoint")


def test_the_listed_rights_are_enough(user):
    with user() as pipeline:
        worker = pipeline.start()
        work_through_three_checkpoints(pipeline, worker)
        assert worker.stop() == 0
        assert "WARNING" not in worker.log
        assert pipeline.hook.ids
        assert pipeline.messages("checkpoints")[0].offset > 0
        assert site_state(pipeline.config, "fit")


@pytest.mark.parametrize("denied", ["topic read .log", "topic write .maps", "group read "])
def test_a_worker_that_cannot_work_names_the_right_that_it_lacks(user, prefix, denied):
    kind, _, name = denied.split(" ")
    with user(denied) as pipeline:
        pipeline.send(recording(8))
        worker = pipeline.start()
        assert worker.process.wait(120) == 1
        assert f"this user lacks an ACL for the {kind} {prefix}{name}\n" in worker.log
        assert "Traceback" not in worker.log


def test_send_names_the_right_that_it_lacks(user, prefix):
    with user("topic write .samples") as pipeline:
        assert f"lacks an ACL for the topic {prefix}.samples" in pipeline.send(recording(1), status=1).stderr


def test_rights_that_the_maps_do_not_need_are_missed_once_and_stop_nothing(user, prefix):
    with user("topic read .alerts", "topic delete ") as pipeline:
        topics.ensure(pipeline.config)
        worker = pipeline.start()
        pipeline.hook = None  # nothing can reach it
        work_through_three_checkpoints(pipeline, worker)
        lacking = f"this user lacks an ACL for the topic {prefix}.alerts"
        worker.wait(lambda: lacking in worker.get("/api/v1/sites")[1], "the page to say so")
        assert worker.stop() == 0
        assert worker.log.count(f"alerts for webhook are waiting: {lacking}") == 1
        assert worker.log.count(f"old checkpoints pile up in {prefix}.checkpoints: this user lacks an ACL") == 1
