"""Statistical models: data in, users out."""
