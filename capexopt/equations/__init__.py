"""The economics, stated once for every game and every method."""
