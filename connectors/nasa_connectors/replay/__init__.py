"""A file through the pipeline: order, verification, summary and report."""
