"""Making a deployment, joining it with a code, and keeping each party's papers up to date."""
