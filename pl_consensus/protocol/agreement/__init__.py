"""One sensor's side of each consensus method.

The mathematics is in `consensus/estimators/`. This folder decides when to do it, and what to send.
`refitting.py` makes the local fits, and hands each to the agreement of the method in use:
`one_step.py`, or `admm.py` or `neighbourhood.py`, which extend it.
"""
