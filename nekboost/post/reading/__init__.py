"""From a field file and the files around it to a `Flow`."""
