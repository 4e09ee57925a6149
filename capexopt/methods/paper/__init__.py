"""The paper's two approximate methods.

See §4.3.1, §4.3.2 and §5 of Hubert, Lolas and Sircar, "A Mean Field Game for Capacity Expansion Modeling".
"""
