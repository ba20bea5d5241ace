"""Seasons that the model inside cannot learn: seen too seldom, too long for it, or changed."""
