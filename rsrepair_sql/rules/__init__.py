"""Dependencies and shares: parsing them, binding them to columns, and their theory."""
