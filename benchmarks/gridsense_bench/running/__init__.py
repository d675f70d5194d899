"""Plays runs in child processes, on this machine or on a cluster."""
