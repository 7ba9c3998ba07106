"""All the clocks, as a state machine that journalled commands drive. It does no I/O."""
