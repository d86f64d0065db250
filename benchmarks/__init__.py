"""Timings, and the reproduction of the paper. Run each as `python -m benchmarks.NAME`."""
