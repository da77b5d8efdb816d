"""P.O. 7.4 §11 and P.O. 14.4 §29: from energies to euros."""
