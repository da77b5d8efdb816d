"""P.O. 7.4 §10, a file for each clause."""
