"""The regulation, written once, as pure functions from Polars frames to Polars frames."""
