"""How signals are found on a server, fetched and kept. `from_server` and `watcher` are the ways in."""
