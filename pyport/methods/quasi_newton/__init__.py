"""The default for a smooth scalar objective of more than a dozen variables.

Start at `iteration.py`. The dense variable-metric method of the sources is in `papers`.
"""
