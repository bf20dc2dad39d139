"""The ward as a whole: the board, live events, and the state of the platform."""
