route:
  receiver: operators
  group_by: [alertname, site]
  group_wait: 10s
  group_interval: 1m
  repeat_interval: 4h

receivers:
  # As it stands, alerts show on Alertmanager's page and go no further. Add email_configs or the like here.
  - name: operators

inhibit_rules:
  - source_matchers: ['alertname="TomostreamDown"']
    target_matchers: ['alertname="TomostreamWorkerDown"']
  - source_matchers: ['alertname="TomostreamDeliveryFailing"']
    target_matchers: ['alertname="TomostreamDeliveryBehind"']
    equal: [receiver]
