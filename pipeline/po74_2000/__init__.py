"""P.O. 7.4 of 10 March 2000, with its errata of June 2000."""
