# An estimate of a model's whole state.

std_msgs/Header header  # the time that it holds for, and the frame of its position

string[] names
float64[] state
float64[] covariance    # row by row; empty for an observer that has none

uint8 status            # one of ObserverStatus's constants
uint32 resets           # how often the estimate has been started afresh
