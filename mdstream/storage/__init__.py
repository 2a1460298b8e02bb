"""What is kept on disk: .mds files, trial logs and keys."""
