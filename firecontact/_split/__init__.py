"""The split of the body into a linear bulk and a contact strip."""
