"""The way from a command to the disk and back: journal, checkpoints, recovery and retention."""
