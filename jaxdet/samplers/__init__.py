"""Reversible-jump kernels, their moves, the driver and its diagnostics."""
