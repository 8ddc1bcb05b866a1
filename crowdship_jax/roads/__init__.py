"""Travel times, distances and lines on real streets, from OSRM."""
