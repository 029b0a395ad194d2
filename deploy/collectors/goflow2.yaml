# Adds the direction in which a flow was observed, so that one seen on the way in and on the way out counts once.
# For JSON it also keeps only the fields that tomostream reads, which makes the records much smaller.
formatter:
  fields:
    - sampler_address
    - in_if
    - out_if
    - flow_direction
    - dst_addr
    - bgp_next_hop
    - forwarding_status
    - bytes
    - sampling_rate
    - time_flow_start_ns
    - time_flow_end_ns
    - time_received_ns
    # These only name the talkers in alerts.
    - src_addr
    - proto
    - src_port
    - dst_port
    - src_as
    - dst_as
  protobuf:
    - name: flow_direction
      index: 42
      type: varint
ipfix:
  mapping:
    - field: 61
      destination: flow_direction
netflowv9:
  mapping:
    - field: 61
      destination: flow_direction
