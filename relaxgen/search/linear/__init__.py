"""Bounding a node by a linear program, which is weaker than its SDP but some twenty times as fast.

`outline` states the program once for all boxes, `propagation` narrows a box, and `nodes` solves.
"""
