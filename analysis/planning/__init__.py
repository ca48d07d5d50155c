"""What each method would find, cost and risk on a crowd."""
