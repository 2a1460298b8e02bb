"""What people use today, given the same delay, rate on the wire and back channel as mdstream."""
