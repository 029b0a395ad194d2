"""The consumer group: fetching through Faust, and the offsets at which partitions begin and end."""
