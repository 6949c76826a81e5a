"""Races of methods on games: running, storing and reporting them."""
