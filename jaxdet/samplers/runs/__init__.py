"""Whole runs on one record: kernels set up, driven and summarised."""
