"""The default for a smooth scalar objective of more than a dozen variables.

`iteration.py` is the way in. The dense variable metric of the sources is in `papers`.
"""
