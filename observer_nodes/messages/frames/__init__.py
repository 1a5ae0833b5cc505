"""From the frame and the axes of a message to those of the node."""
