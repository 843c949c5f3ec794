"""Complete Nek5000 cases, with meshes from our own generators."""
