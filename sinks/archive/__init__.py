"""The record: every input message, in Parquet by day, under a hash-chained manifest."""
