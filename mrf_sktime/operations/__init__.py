"""Reports for a job that nobody watches: anomalies, health, and the history without gaps."""
