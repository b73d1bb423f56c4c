"""The formats of network files, one to a module. Messages leave the file's name to `io/graphs.py`."""
