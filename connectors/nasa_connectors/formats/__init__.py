"""Files to messages, and recordings."""
