"""The files of observation networks and flight plans."""
