"""A scenario through a method and the checks, to a result."""
