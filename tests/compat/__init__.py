"""As the backend of other packages."""
