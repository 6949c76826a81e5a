"""Race every built-in method, and write docs/leaderboard.md with its figures and tables.

`boards` says what is raced, `races` runs it, `scores` ranks the results, and `page` and `figures` show them.
"""
