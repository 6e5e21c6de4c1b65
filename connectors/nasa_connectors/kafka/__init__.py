"""Learning from Kafka, exactly once. The commit protocol is in `protocol`."""
