"""The payload of predicted frames, which are resent and protected until their deadlines."""
