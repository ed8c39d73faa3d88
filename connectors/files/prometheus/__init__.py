"""What Prometheus and Grafana write: JSON replies, and the exposition formats."""
