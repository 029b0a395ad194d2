#!/bin/sh
# Sends NetFlow, IPFIX and sFlow to Kafka as JSON. Further arguments go to goflow2, and override these.
# For protobuf, which is a tenth of the size, add `-format bin` and set format = "goflow2_protobuf" in sites.toml.
exec goflow2 \
    -listen 'netflow://:2055,sflow://:6343' \
    -addr 127.0.0.1:8080 \
    -format json \
    -mapping "$(dirname "$0")/goflow2.yaml" \
    -transport kafka \
    -transport.kafka.brokers 127.0.0.1:9092 \
    -transport.kafka.topic flow-messages \
    "$@"
