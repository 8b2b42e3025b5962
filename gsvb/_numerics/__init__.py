"""Compiled kernels on designs and their blocks, quadrature, and threads."""
