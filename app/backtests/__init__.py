"""What a draft of the patterns would have done with stored history."""
