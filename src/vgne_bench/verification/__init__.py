"""The theory as executable inequalities, and `verify`, which applies them to one game."""
