"""The search for the inputs that send an output into its tail, whatever method draws the rules.

``search.py`` has the loop. All of it works in normal coordinates, and so serves every density.

An *event* is one tail of one output, and a *hit* is a point that lies in it. A *region* is a part
of an event that one Gaussian covers. *Scouts* are points from the regions' Gaussians, a *look* has
points with wide tails, and *plain* points come from the density itself.
"""
