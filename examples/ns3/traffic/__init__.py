"""Users that download files and hand over, in place of full queues."""
