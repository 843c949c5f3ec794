"""From a `Flow` to numbers and tables. Nothing here draws or writes."""
