"""The entrances. Each makes a batch of what was sent to it."""
