"""The usual RSS between any two points: path loss, loss field and kriging, and the places of fixed radios."""
