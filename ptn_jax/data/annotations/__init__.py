"""This package reads the formats of annotation tools and detectors, and tells all forms apart."""
