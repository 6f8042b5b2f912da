"""Learning which sensors are neighbours. The paper takes the graph as given.

`time_scales.py` turns the rows into correlations, `selection.py` lets each sensor choose its
neighbours from those, and `learning.py` makes one graph of the choices.
"""
