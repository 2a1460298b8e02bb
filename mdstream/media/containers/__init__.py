"""Opens containers with FFmpeg, and finds and follows their tracks."""
