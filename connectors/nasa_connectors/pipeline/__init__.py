"""Samples to steps and records: models by key, the label join and saved state."""
