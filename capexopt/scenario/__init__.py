"""What the user asks, validated and converted to MW, years and money."""
