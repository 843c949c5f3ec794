"""3D modes of a plane or axisymmetric flow: over the wavenumber, and where they set in."""
