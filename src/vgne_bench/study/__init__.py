"""Sweeps over games, methods and seeds: running, storing and reporting them."""
