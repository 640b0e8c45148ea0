"""Maximum-likelihood estimation: independent convex problems, two per user."""
