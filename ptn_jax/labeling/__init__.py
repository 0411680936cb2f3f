"""This package labels people's images, from the flags that name them to the saved labels."""
