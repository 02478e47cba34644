"""Readers of mesh files. Each gives a `RawMesh`, which `cefem.mesh.reading` normalises."""
