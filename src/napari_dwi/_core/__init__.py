"""What every other part builds on: errors, options, geometry, lazy volumes, scans and tracks."""
