# Optional: only the fields that tomostream reads, which makes the records much smaller.
formatter:
  fields:
    - sampler_address
    - in_if
    - dst_addr
    - bgp_next_hop
    - forwarding_status
    - bytes
    - sampling_rate
    - time_flow_start_ns
    - time_flow_end_ns
    - time_received_ns
