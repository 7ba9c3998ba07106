"""Watches the samples that the tests on the grid cannot: after an outage, far apart, or at any times."""
