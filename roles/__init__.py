"""The asyncio actors that drive the state machines, their storage and the local launcher."""
