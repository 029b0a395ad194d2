# The health of the pipeline itself. Incidents in the monitored networks go to Alertmanager directly.
groups:
  - name: tomostream
    rules:
      - alert: TomostreamDown
        expr: absent(up{job="tomostream"} == 1)
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: No worker answers, so no site is watched

      - alert: TomostreamWorkerDown
        expr: up{job="tomostream"} == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Worker {{ $labels.instance }} does not answer

      - alert: TomostreamWorkerRestarting
        expr: changes(tomostream_process_start_time_seconds[30m]) > 3
        labels: { severity: warning }
        annotations:
          summary: Worker {{ $labels.instance }} keeps restarting; its log says why

      - alert: TomostreamSiteBehind
        expr: max by (site) (tomostream_event_time_delay_seconds - 2 * tomostream_expected_delay_seconds) > 120
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: The maps and alerts of {{ $labels.site }} are late; check the broker, the lag and the senders' clocks

      # A site that was never heard cannot fall silent. Its delay is NaN, which alone differs from itself.
      - alert: TomostreamSiteUnfed
        expr: |
          count by (site) (tomostream_event_time_delay_seconds != tomostream_event_time_delay_seconds)
          unless sum by (site) (tomostream_samples_total) > 0
        for: 1h
        labels: { severity: warning }
        annotations:
          summary: No sample has ever come for {{ $labels.site }}, so it is not watched; check its collectors and topics

      - alert: TomostreamLagGrowing
        expr: |
          sum by (topic) (tomostream_consumer_lag_records) > 1000
          and sum by (topic) (tomostream_consumer_lag_records) > sum by (topic) (tomostream_consumer_lag_records offset 10m)
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: The workers do not keep up with {{ $labels.topic }}

      # The second line is for a site that has never had a usable sample, and for input that names no site.
      - alert: TomostreamRejecting
        expr: |
          sum by (site) (rate(tomostream_rejects_total[15m])) > 0.05 * sum by (site) (rate(tomostream_samples_total[15m]))
          or sum by (site) (rate(tomostream_rejects_total[15m])) > 0.01 unless sum by (site) (tomostream_samples_total)
        for: 20m
        labels: { severity: warning }
        annotations:
          summary: Much input for {{ or $labels.site "no known site" }} is rejected; the rejects topic says why

      - alert: TomostreamDeliveryFailing
        expr: |
          sum by (receiver) (rate(tomostream_notify_failures_total{reason!="rate_limit"}[3m])) > 0
          or min by (receiver) (tomostream_notify_paused) == 1
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: Alerts do not reach {{ $labels.receiver }}; a worker's log says why

      - alert: TomostreamDeliveryBehind
        expr: sum by (receiver) (tomostream_notify_pending) > 0
        for: 20m
        labels: { severity: warning }
        annotations:
          summary: Alerts for {{ $labels.receiver }} are queueing

      - alert: TomostreamAlertsRefused
        expr: sum by (receiver) (increase(tomostream_notifications_total{outcome="refused"}[1h])) > 0
        labels: { severity: critical }
        annotations:
          summary: Alerts were dropped because {{ $labels.receiver }} refused them; check its key
