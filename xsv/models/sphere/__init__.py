"""The quasi-geostrophic model on the sphere, after Marshall and Molteni (1993)."""
