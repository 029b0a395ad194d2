# A module for snmp_exporter that reads each interface's OSPF or IS-IS metric, for `tomostream discover`.
# Scrape it for every router, with the same `instance` as the counters. Once in ten minutes is enough.
# From snmp_exporter 0.23 on, put it under `modules:`. Before that, add your `auth` to it.
igp:
  walk:
    - 1.3.6.1.2.1.4.20.1.2
    - 1.3.6.1.2.1.14.8.1.4
    - 1.3.6.1.2.1.138.1.2.1.1.7
    - 1.3.6.1.2.1.138.1.3.2.1.2
    - 1.3.6.1.2.1.138.1.3.2.1.8
    - 1.3.6.1.2.1.138.1.4.1.1.2
    - 1.3.6.1.2.1.138.1.4.1.1.3
  metrics:
    - name: ipAdEntIfIndex
      oid: 1.3.6.1.2.1.4.20.1.2
      type: gauge
      indexes:
        - { labelname: ipAdEntAddr, type: InetAddressIPv4 }
    - name: ospfIfMetricValue
      oid: 1.3.6.1.2.1.14.8.1.4
      type: gauge
      indexes:
        - { labelname: ospfIfMetricIpAddress, type: InetAddressIPv4 }
        - { labelname: ospfIfMetricAddressLessIf, type: gauge }
        - { labelname: ospfIfMetricTOS, type: gauge }
    - name: isisSysLevelMetricStyle
      oid: 1.3.6.1.2.1.138.1.2.1.1.7
      type: gauge
      indexes:
        - { labelname: isisSysLevelIndex, type: gauge }
    - name: isisCircIfIndex
      oid: 1.3.6.1.2.1.138.1.3.2.1.2
      type: gauge
      indexes: &circuit
        - { labelname: isisCircIndex, type: gauge }
    - name: isisCircLevelType
      oid: 1.3.6.1.2.1.138.1.3.2.1.8
      type: gauge
      indexes: *circuit
    - name: isisCircLevelMetric
      oid: 1.3.6.1.2.1.138.1.4.1.1.2
      type: gauge
      indexes: &level
        - { labelname: isisCircIndex, type: gauge }
        - { labelname: isisCircLevelIndex, type: gauge }
    - name: isisCircLevelWideMetric
      oid: 1.3.6.1.2.1.138.1.4.1.1.3
      type: gauge
      indexes: *level
