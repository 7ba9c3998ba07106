"""Hooks, and the delivery of events to them."""
