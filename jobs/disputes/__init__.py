"""Settling a dispute: replay, compare, explain, and hand over the evidence."""
