"""Mail: how a message is put together, where it waits, and how it is sent."""
