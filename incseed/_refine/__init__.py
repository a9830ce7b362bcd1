"""From seeds to finished centroids; docs/centroids.md describes the method."""
