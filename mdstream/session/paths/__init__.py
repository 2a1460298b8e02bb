"""What a sender knows of its paths: what it sent, what arrived, and what they can carry."""
