"""Bounds that ask nothing of the design. The book's chapters of that part have the proofs.

`bounds` has the public functions, which read a `truth`. With known noise they add the `prices` of
searching; `unknown_noise` and `renyi` are for the other models. A `certificate` needs no truth.
"""
