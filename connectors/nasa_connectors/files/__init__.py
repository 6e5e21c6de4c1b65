"""Files in and out: their formats, replay, recordings, saved state and the report."""
