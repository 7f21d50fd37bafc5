"""Tables that are read into memory whole, to be cut into takes or joined by their times."""
