"""The results database: TimescaleDB, or plain PostgreSQL with the same tables and views."""
