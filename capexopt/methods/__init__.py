"""The methods, which drive the steps before this one until an answer is accurate."""
