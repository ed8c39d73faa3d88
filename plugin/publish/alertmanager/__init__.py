"""What is added to alerts, and how it reaches Alertmanager."""
