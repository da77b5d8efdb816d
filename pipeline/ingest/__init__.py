"""Users' files to clean frames. Nothing else opens an input file."""
