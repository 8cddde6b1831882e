"""Fitting the fund and the rates to market quotes."""
