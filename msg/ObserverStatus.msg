# How far an observer's estimate can be trusted, and why.

uint8 INITIALISING = 0  # too little data yet
uint8 TRACKING = 1
uint8 AMBIGUOUS = 2     # the data allow several answers, and the covariance spans them
uint8 LOST = 3          # the data contradict the estimate, or have been absent too long
uint8 COASTING = 4      # no recent correction
uint8 DEGRADED = 5      # it goes on, but a channel is silent, set aside or at odds with the others

std_msgs/Header header

string observer         # its `observer.type`
uint8 status
bool paused
uint32 resets           # how often the estimate has been started afresh
string[] problems       # a sentence for each thing that needs attention

# The determinability Gramian over the recent window. All are 0 until it is first known.
float64 excitation      # its least eigenvalue: the information in the weakest direction
float64 condition
bool poorly_excited     # `excitation` is below `estimator.min_excitation`
string[] names          # of the states
float64[] weakest_direction

# What else the observer reports, such as its present gain.
string[] extra_names
float64[] extras

# For each input and sensor, its samples since start-up. /diagnostics gives the reasons for drops.
string[] channels
uint64[] used
uint64[] dropped
