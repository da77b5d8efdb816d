"""A synthetic fleet, for demos, tests and benchmarks. It is a model of plants, not of the regulation."""
