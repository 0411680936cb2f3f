"""What the machine provides: devices, files, caches and signals."""
