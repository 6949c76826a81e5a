"""The sweeps and drawings behind the notebooks."""
