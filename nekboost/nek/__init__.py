"""A Nek5000 case on disk: .usr, .par, mesh and field files, and its launch."""
