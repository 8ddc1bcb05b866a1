"""Crowdsourced delivery routing in JAX."""
