"""Learns what the calendar and the covariates add to each series.

`candidates` lists the terms that the data could support, `fit` estimates them all together, and `selection` keeps those
that help on validation.
"""
