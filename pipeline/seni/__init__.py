"""Reactive support in the Dominican SENI, as set out in I. Toribio de los Santos's thesis of 2021."""
