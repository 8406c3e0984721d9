"""What the user has: scans with their steps, results, regions and bundles. Knows no window."""
