"""Questions about stored samples: curves, plots, verdicts and hats, with their bounds and threads."""
