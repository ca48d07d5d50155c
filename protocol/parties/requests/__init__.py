"""The cloud's serving of requesters: submissions, repeating tasks and kept results."""
