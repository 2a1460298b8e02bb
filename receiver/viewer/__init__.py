"""A web page that plays the received video and shows what the link did to it."""
