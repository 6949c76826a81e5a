"""What every table, figure and stored result shares."""
