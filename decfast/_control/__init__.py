"""Stand-ins for python-control's functions."""
