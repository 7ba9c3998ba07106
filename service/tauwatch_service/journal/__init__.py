"""Order and durability: the way from a command to the disk and back."""
