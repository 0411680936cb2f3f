"""Files of labels, as people and their tools save them."""
