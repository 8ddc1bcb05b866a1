"""Measurements of speed, memory and quality; `scripts/benchmark.py` runs them."""
