"""Makes the example logs and the pictures of the manual."""
