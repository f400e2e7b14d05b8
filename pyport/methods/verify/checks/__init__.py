"""One file for each check. `verify/order.py` says when each is made."""
