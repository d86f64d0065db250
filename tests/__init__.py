"""Tests of precise_ortho. The benchmarks share their cases."""
