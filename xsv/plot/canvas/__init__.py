"""Drawing with matplotlib and cartopy. Nothing here knows what a result is."""
