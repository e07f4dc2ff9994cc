"""Where draws come from: fading models, error radii and users' files."""
