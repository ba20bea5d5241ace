"""Time axes: stamps, the grids that they lie on, and finding those."""
