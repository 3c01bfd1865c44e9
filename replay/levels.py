"""How sure every interval, test and plan is."""

#: How often an interval misses the truth, and a test finds what is not there.
LEVEL = 0.05
#: A planned test finds its lift this often.
POWER = 0.8
#: A 95% interval reaches this many standard errors to each side.
Z_95 = 1.959963984540054
#: The chance that a check raises a false alarm.
CHECK_LEVEL = 0.01
#: A method is not advised if its 95% intervals hold the truth less often than this.
LEAST_COVERAGE = 0.9
