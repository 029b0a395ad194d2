# For `promtool test rules`. Each case has series that must fire and series that must not.
rule_files: [../../deploy/prometheus/rules.yml]
evaluation_interval: 1m

tests:
  - name: workers go down one after the other
    interval: 1m
    input_series:
      - { series: 'up{job="tomostream", instance="a"}', values: 0x20 }
      - { series: 'up{job="tomostream", instance="b"}', values: 1x10 0x10 }
    alert_rule_test:
      - { eval_time: 10m, alertname: TomostreamDown, exp_alerts: [] }
      - eval_time: 10m
        alertname: TomostreamWorkerDown
        exp_alerts:
          - exp_labels: { severity: warning, job: tomostream, instance: a }
            exp_annotations: { summary: Worker a does not answer }
      - eval_time: 15m
        alertname: TomostreamDown
        exp_alerts: &down
          - exp_labels: { severity: critical }
            exp_annotations: { summary: "No worker answers, so no site is watched" }

  - name: no worker is even discovered
    interval: 1m
    alert_rule_test:
      - { eval_time: 5m, alertname: TomostreamDown, exp_alerts: *down }

  - name: one restart is no loop
    interval: 1m
    input_series:
      - { series: 'tomostream_process_start_time_seconds{instance="a"}', values: 0+60x10 }
      - { series: 'tomostream_process_start_time_seconds{instance="b"}', values: 0x5 300x5 }
    alert_rule_test:
      - eval_time: 10m
        alertname: TomostreamWorkerRestarting
        exp_alerts:
          - exp_labels: { severity: warning, instance: a }
            exp_annotations: { summary: Worker a keeps restarting; its log says why }

  - name: a site is late by the measure of its own slot
    interval: 1m
    input_series:
      - { series: 'tomostream_event_time_delay_seconds{site="quick"}', values: 600x20 }
      - { series: 'tomostream_expected_delay_seconds{site="quick"}', values: 3x20 }
      - { series: 'tomostream_event_time_delay_seconds{site="slow"}', values: 1200x20 }
      - { series: 'tomostream_expected_delay_seconds{site="slow"}', values: 900x20 }
    alert_rule_test:
      - eval_time: 15m
        alertname: TomostreamSiteBehind
        exp_alerts:
          - exp_labels: { severity: warning, site: quick }
            exp_annotations:
              summary: The maps and alerts of quick are late; check the broker, the lag and the senders' clocks

  - name: a site that has never had a sample
    interval: 1m
    input_series:
      - { series: 'tomostream_event_time_delay_seconds{site="unfed"}', values: NaN+0x70 }
      - { series: 'tomostream_event_time_delay_seconds{site="new"}', values: NaN+0x70 }
      - { series: 'tomostream_samples_total{site="new", kind="probe"}', values: 1+1x70 }
      - { series: 'tomostream_event_time_delay_seconds{site="restarted"}', values: 60x70 }
    alert_rule_test:
      - eval_time: 65m
        alertname: TomostreamSiteUnfed
        exp_alerts:
          - exp_labels: { severity: warning, site: unfed }
            exp_annotations:
              summary: No sample has ever come for unfed, so it is not watched; check its collectors and topics

  - name: a backlog that drains is no fault
    interval: 1m
    input_series:
      - { series: 'tomostream_consumer_lag_records{topic="growing", partition="0"}', values: 0+500x40 }
      - { series: 'tomostream_consumer_lag_records{topic="draining", partition="0"}', values: 90000-500x40 }
    alert_rule_test:
      - eval_time: 30m
        alertname: TomostreamLagGrowing
        exp_alerts:
          - exp_labels: { severity: warning, topic: growing }
            exp_annotations: { summary: The workers do not keep up with growing }

  - name: rejects count against the site's samples, if it has any
    interval: 1m
    input_series:
      - { series: 'tomostream_samples_total{site="busy"}', values: 0+10000x40 }
      - { series: 'tomostream_samples_total{site="small"}', values: 0+100x40 }
      - { series: 'tomostream_rejects_total{site="busy"}', values: 0+20x40 }
      - { series: 'tomostream_rejects_total{site="small"}', values: 0+20x40 }
      - { series: 'tomostream_rejects_total{reason="bad_json"}', values: 0+20x40 }
    alert_rule_test:
      - eval_time: 30m
        alertname: TomostreamRejecting
        exp_alerts:
          - exp_labels: { severity: warning, site: small }
            exp_annotations: { summary: Much input for small is rejected; the rejects topic says why }
          - exp_labels: { severity: warning }
            exp_annotations: { summary: Much input for no known site is rejected; the rejects topic says why }

  - name: receivers in every kind of trouble
    interval: 1m
    input_series:
      - { series: 'tomostream_notify_failures_total{receiver="dead", reason="timeout"}', values: 0+1x30 }
      - { series: 'tomostream_notify_failures_total{receiver="blip", reason="timeout"}', values: 0x20 3x10 }
      - { series: 'tomostream_notify_failures_total{receiver="busy", reason="rate_limit"}', values: 0+1x30 }
      - { series: 'tomostream_notify_paused{receiver="unread"}', values: 1x30 }
      - { series: 'tomostream_notify_paused{receiver="blip"}', values: 0x30 }
      - { series: 'tomostream_notify_pending{receiver="busy"}', values: 40x30 }
      - { series: 'tomostream_notify_pending{receiver="blip"}', values: 0x20 1x10 }
      - { series: 'tomostream_notifications_total{receiver="strict", outcome="refused"}', values: 0x20 1x10 }
      - { series: 'tomostream_notifications_total{receiver="busy", outcome="delivered"}', values: 0+9x30 }
    alert_rule_test:
      - eval_time: 25m
        alertname: TomostreamDeliveryFailing
        exp_alerts:
          - exp_labels: { severity: critical, receiver: dead }
            exp_annotations: { summary: Alerts do not reach dead; a worker's log says why }
          - exp_labels: { severity: critical, receiver: unread }
            exp_annotations: { summary: Alerts do not reach unread; a worker's log says why }
      - eval_time: 25m
        alertname: TomostreamDeliveryBehind
        exp_alerts:
          - exp_labels: { severity: warning, receiver: busy }
            exp_annotations: { summary: Alerts for busy are queueing }
      - eval_time: 25m
        alertname: TomostreamAlertsRefused
        exp_alerts:
          - exp_labels: { severity: critical, receiver: strict }
            exp_annotations: { summary: Alerts were dropped because strict refused them; check its key }
