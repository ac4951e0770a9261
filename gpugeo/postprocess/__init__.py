"""Post-processing: diagnostics, depth profiles and snapshots of a solved state."""
