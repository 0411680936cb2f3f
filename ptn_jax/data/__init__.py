"""This package reads images, files of labels and files of features."""
