"""Dated, cited parameters as data, and their loader."""
