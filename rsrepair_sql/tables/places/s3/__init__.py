"""S3, and what speaks its protocol. Objects are copied to and from the local disk, where they are
files like any other."""
