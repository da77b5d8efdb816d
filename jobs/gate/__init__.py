"""The gate: the only reader of untrusted bytes. It archives every offset, owns the clock, and feeds Flink."""
