"""What a site does about its settings, failures and changes of config."""

import pytest

from operators import points
from operators.base import Finding
from tests.support.sites import EPOCH, Counting, Rig, config_in

SITE = '[regression.fit]\nslot = "{slot}"\nfeatures = 2\n'


def observations(seconds, site="fit"):
    return [
        {"kind": "observation", "site": site, "time": EPOCH + t, "features": [1, t % 3], "value": 2} for t in seconds
    ]


def test_emit_every_thins_the_maps_but_keeps_the_first_and_the_last(tmp_path):
    config = config_in(tmp_path, SITE.format(slot="1s") + "emit_every = 4\n")
    assert list(Rig(config, Counting).feed(observations(range(11))).finish().counts(slot=1)) == [0, 4, 8, 10]


def test_slots_shorter_than_a_second_have_exact_times(tmp_path):
    rig = Rig(config_in(tmp_path, SITE.format(slot="100ms")), Counting)
    rig.feed(observations([k / 10 for k in range(50)])).finish()
    assert [(m["time"], m["values"]) for m in rig.out["maps"]] == [(EPOCH + k / 10, [[1]]) for k in range(50)]


class Failing(Counting):
    def update(self, slot):
        if slot.time == EPOCH + 5:
            raise FloatingPointError("diverged")
        return super().update(slot)


def test_a_failing_operator_raises_an_alert_and_stops_no_site(tmp_path, caplog):
    config = config_in(tmp_path, SITE.format(slot="1s") + '[regression.other]\nslot = "1s"\nfeatures = 2\n')
    rig = Rig(config, iter([Failing(), Counting()]).__next__)
    rig.feed(observations(range(20)) + observations(range(20), "other")).finish()
    alerts = [(a["site"], a["kind"], a["severity"], a["status"], a["time"] - EPOCH) for a in rig.out["alerts"]]
    assert alerts == [
        ("fit", "site_failure", "critical", "firing", 5),
        ("fit", "site_failure", "critical", "resolved", 7),
    ]
    assert sum(m["site"] == "other" for m in rig.out["maps"]) == 20
    assert max(m["time"] for m in rig.out["maps"] if m["site"] == "fit") == EPOCH + 19
    assert "diverged" in caplog.text


@pytest.mark.parametrize("method", ["save", "load"])
def test_an_operator_that_cannot_be_saved_or_loaded_is_reported_and_replaced(tmp_path, method):
    rig = Rig(config_in(tmp_path, SITE.format(slot="1s"))).feed(observations(range(10)))
    site = rig.sites["fit"]
    setattr(site.model.operator, method, lambda *_: 1 / 0)
    site.load(site.save())
    rig.restart().feed(observations(range(10, 20))).finish()
    assert [(a["kind"], a["status"]) for a in rig.out["alerts"]] == [
        ("site_failure", s) for s in ("firing", "resolved")
    ]
    assert len(rig.out["maps"]) == 20


def test_a_new_slot_length_drops_the_model_resolves_its_incidents_and_repeats_no_id(tmp_path, caplog):
    rig = Rig(config_in(tmp_path, SITE.format(slot="1s"))).feed(observations(range(20)))
    rig.sites["fit"].event_time.idle(30)
    rig.keep(rig.sites["fit"].advance())
    rig.restart(config_in(tmp_path, SITE.format(slot="10s"))).feed(observations(range(40, 100))).finish()
    assert [(a["kind"], a["status"]) for a in rig.out["alerts"]] == [("silence", "firing"), ("silence", "resolved")]
    assert "dropped its model and its open slots, because its slot changed" in caplog.text
    ids = [m["id"] for m in rig.out["maps"]]
    assert len(ids) == len(set(ids))
    assert rig.reasons() == ["late"] * 10


@pytest.mark.parametrize("at_a_time", [None, 10])
def test_samples_past_the_limit_on_open_slots_are_rejects(tmp_path, monkeypatch, at_a_time):
    monkeypatch.setattr(points, "MAX_WAITING_VALUES", 400)
    rig = Rig(config_in(tmp_path, SITE.format(slot="1s")), Counting)
    rig.feed(observations([0] * 500), at_a_time).finish()
    assert set(rig.reasons()) == {"too_many_open"}
    assert rig.counts(slot=1) == {0: 500 - len(rig.reasons())}


class Alarmed(Counting):
    def update(self, slot):
        super().update(slot)
        return [Finding(kind="fault", subject="A>B", summary="A>B is dead", severity="critical")]


@pytest.mark.parametrize("method", ["update", "save", "load"])
def test_a_model_that_starts_again_does_not_say_that_its_faults_have_ended(tmp_path, method):
    rig = Rig(config_in(tmp_path, SITE.format(slot="1s")), Alarmed).feed(observations(range(10)))
    site = rig.sites["fit"]
    setattr(site.model.operator, method, lambda *_: 1 / 0)
    site.load(site.save())
    rig.feed(observations(range(10, 90))).finish()
    (ending,) = [a["summary"] for a in rig.out["alerts"] if (a["kind"], a["status"]) == ("fault", "resolved")]
    assert ending.startswith("No longer observed, and may still go on")
