"""The solver: games -> splitting -> methods -> solve. It imports nothing from the packages around it."""
