"""Making a deployment, serving its authority, and joining it with a code."""
