"""The process that holds a host's UDP socket. It imports little, and so starts at once."""
