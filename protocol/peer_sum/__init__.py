"""The paper's secure sum, in which workers mask one another's reports over four rounds."""
