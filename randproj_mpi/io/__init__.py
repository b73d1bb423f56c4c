"""Files: tables, problem files, networks, run folders and checkpoints."""
