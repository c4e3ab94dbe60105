"""Delta Lake tables, local or on S3, through deltalake."""
