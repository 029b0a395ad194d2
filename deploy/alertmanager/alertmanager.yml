route:
  receiver: operators
  group_by: [alertname, site]
  group_wait: 10s
  group_interval: 1m
  repeat_interval: 4h
  routes:
    # Real, but not worth waking anyone.
    - matchers: ['service="tomostream"', 'severity="info"']
      receiver: nobody
    # One notification for a link that is full, slow and lossy at once, whichever sites say so.
    - matchers: ['service="tomostream"', 'link=~".+"']
      group_by: [link]

receivers:
  # As it stands, alerts show on Alertmanager's page and go no further. Add email_configs or the like here.
  - name: operators
  - name: nobody

inhibit_rules:
  - source_matchers: ['alertname="TomostreamDown"']
    target_matchers: ['alertname="TomostreamWorkerDown"']
  - source_matchers: ['alertname="TomostreamDeliveryFailing"']
    target_matchers: ['alertname="TomostreamDeliveryBehind"']
    equal: [receiver]
