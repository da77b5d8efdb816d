"""P.O. 7.4 §8: qualification tests, from their raw readings."""
