"""Reading and writing game files. Data files never run code."""
