"""What one command does, a module each. What several of them do is in steps/."""
