"""The defaults that `jaxdet.detect` and the command line share."""

FALSE_ALARM = 0.01
MAX_LINES = 20
SEED = 0
