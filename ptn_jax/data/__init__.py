"""Image collections, feature files and augmentation."""
