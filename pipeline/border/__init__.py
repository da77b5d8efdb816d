"""P.O. 7.4 §9 and §10.4: voltage control at the transformers between transmission and distribution."""
