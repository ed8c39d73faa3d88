"""The watched system: its components, their replicas, the map and changes."""
