"""Hermite polynomial chaos on plain arrays: bases, grids and fits."""
