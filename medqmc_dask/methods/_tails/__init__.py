"""The search for the inputs that send an output into its tail, whatever method draws the rules.

``search.py`` has the loop. All of it works in normal coordinates, and so serves every density.
"""
