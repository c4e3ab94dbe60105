"""What `mend` does: vote, find the cell to blame, edit the rows, log the edits and verify them."""
