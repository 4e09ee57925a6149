"""Fit an hourly market's merit order to observed prices, and try it on years that the fit has not seen.

years, history → merit_order → fitting → backcast → scenario_file, report, in the order of `calibrating.py`.
"""
