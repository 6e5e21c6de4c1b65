"""The outside world of nasa-stream: events, files, Kafka and the command line."""
