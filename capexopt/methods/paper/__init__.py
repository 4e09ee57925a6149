"""The two approximate methods of Hubert, Lolas and Sircar, "A Mean Field Game for Capacity Expansion
Modeling" (§4.3.1, §4.3.2 and §5)."""
