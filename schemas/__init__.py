"""What data looks like: table contracts, code lists and Avro schemas."""
