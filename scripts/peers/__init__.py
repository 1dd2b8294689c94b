"""The problems of `compare_peers.py`. Each has a problem file, and a module with its peers and its reference."""
