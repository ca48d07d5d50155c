"""The peer sum's arithmetic: who masks with whom, the masks, and removing them again."""
