"""What a run keeps on disk: checkpoints, history, summary, field files and the lock."""
