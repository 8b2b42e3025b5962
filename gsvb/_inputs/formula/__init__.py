"""Formulas, in which each term is a group.

`parse` turns the text into terms of `expression` trees, and `recipe` learns their encoding from
the training rows. No Python is evaluated.
"""
