"""A private Kafka and TimescaleDB on loopback, for demos, tests and laptops."""
