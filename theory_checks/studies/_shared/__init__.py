"""The grids, scores, bands and figures that studies of several kinds use."""
