"""Tracked surfaces: markers, level sets, cut cells, the free surface and erosion."""
