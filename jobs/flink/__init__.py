"""The Flink job: SQL windows the readings, and Python hands each shard to `pipeline`."""
