"""Learning from Kafka, exactly once."""
