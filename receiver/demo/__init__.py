"""`mdstream demo`: a sender, a link and a receiver as three processes, beside x264."""
