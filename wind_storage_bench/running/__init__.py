"""Running named tasks here or on a cluster, and keeping them. It knows nothing of wind."""
