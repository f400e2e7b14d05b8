"""Numbered jobs in parallel. Start at `dispatch`, which chooses a kind of `pool`."""
