"""Measures of data quality. They become findings, and never change a verdict."""
