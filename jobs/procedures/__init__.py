"""The commands beside validation: markets, qualification tests, the distribution border and the SENI's comparison."""
