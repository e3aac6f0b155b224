"""python-control's systems, and stand-ins for its functions."""
