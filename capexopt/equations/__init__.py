"""Step 2: the economics, stated once for every game and every method."""
