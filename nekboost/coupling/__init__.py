"""Wire protocol, server, client, the run's controller and its checkpoints."""
