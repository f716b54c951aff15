"""Files as users save them: each is read rightly, or refused."""
